"""Writing files, and checks on their names that are cheap enough to make before the work."""

import os
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path

from lepisme.errors import InputError
from lepisme.formats.text import FilePath

_FIGURES = ("png", "svg", "pdf")
_MODELS = {".lep": "lep", ".xml": "sbml", ".sbml": "sbml"}


def figure_format(path: FilePath) -> str:
    """The format that a figure's name asks for, if it can be written there."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in _FIGURES:
        raise InputError(
            os.fspath(path) or '""', "this is not the name of a figure", "End it in .png, .svg or .pdf."
        )
    check_writable(path)
    return kind


def model_format(path: FilePath) -> str:
    """The format that a model's name asks for, if it can be written there."""
    kind = _MODELS.get(Path(path).suffix.lower())
    if kind is None:
        raise InputError(
            os.fspath(path) or '""', "this is not the name of a model", "End it in .lep, .xml or .sbml."
        )
    check_writable(path)
    return kind


def output_format(path: FilePath, petab: bool) -> str:
    """The format for estimates: that of a model, or "tsv" for the parameter table of a PEtab problem."""
    if petab and Path(path).suffix.lower() == ".tsv":
        check_writable(path)
        return "tsv"
    return model_format(path)


def write_file(path: FilePath, content: bytes | Iterable[bytes]) -> None:
    """Write a file whole or not at all. An earlier one keeps its permissions, and a link is followed."""
    file = Path(os.path.realpath(path))
    try:
        with tempfile.TemporaryDirectory(prefix=".lepisme-", dir=file.parent) as folder:
            draft = Path(folder) / "draft"
            with draft.open("wb") as stream:
                stream.writelines([content] if isinstance(content, bytes) else content)
                stream.flush()
                os.fsync(stream.fileno())
            if file.exists():
                shutil.copymode(file, draft)
            draft.replace(file)
    except OSError as error:
        raise unwritable(path, error.strerror) from None


def unwritable(path: FilePath, reason: object) -> InputError:
    """The error for a file that cannot be written."""
    return InputError(
        os.fspath(path), f"the file cannot be written ({reason})", "Choose another name or folder."
    )


def check_writable(path: FilePath) -> None:
    """Refuse a name under which no file can be written."""
    file = Path(path)
    try:
        if file.is_dir():
            raise unwritable(path, "it is a folder")
        if not file.parent.is_dir():
            raise unwritable(path, f'there is no folder "{file.parent}"')
        if not all(os.access(part, os.W_OK) for part in (file, file.parent) if part.exists()):
            raise unwritable(path, "permission denied")
    except OSError as error:
        raise unwritable(path, error.strerror) from None
