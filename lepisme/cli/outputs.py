"""The files that a command is to write. A bad name is refused before any work is done."""

import os
from collections.abc import Sequence
from itertools import combinations

from lepisme.errors import InputError
from lepisme.formats.files import check_not_read, same_file


def check_outputs(
    model: str, data: Sequence[str], *paths: str | None, saved_model: str | None = None
) -> None:
    """Refuse to write over a file that is read, or twice to one file. Only a model may replace the model."""
    given = [path for path in (*paths, saved_model) if path is not None]
    for first, second in combinations(given, 2):
        if same_file(first, second):
            raise InputError(second, "two of the outputs would be this one file", "Give each its own name.")
    if present := [path for path in given if os.path.lexists(path)]:
        from lepisme.formats.load import protected_files

        read = protected_files(model, data)
        for path in present:
            check_not_read(path, read if path == saved_model else (model, *read))
