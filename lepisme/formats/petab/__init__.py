"""PEtab, versions 1 and 2, to and from a Problem."""

import os
from pathlib import Path


def is_petab(source: object) -> bool:
    """Whether a model's source names the YAML file of a PEtab problem."""
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in (".yaml", ".yml")
