"""Checks on where a result is to be written, cheap enough to make before the work."""

import os
from pathlib import Path

from lepisme.errors import InputError
from lepisme.formats.text import FilePath

_FIGURES = ("png", "svg", "pdf")


def figure_format(path: FilePath) -> str:
    """The format that a figure's name asks for, if it can be written there."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in _FIGURES:
        raise InputError(
            os.fspath(path) or '""', "this is not the name of a figure", "End it in .png, .svg or .pdf."
        )
    _check_writable(path)
    return kind


def unwritable(path: FilePath, reason: object) -> InputError:
    """The error for a file that cannot be written."""
    return InputError(
        os.fspath(path), f"the file cannot be written ({reason})", "Choose another name or folder."
    )


def _check_writable(path: FilePath) -> None:
    file = Path(path)
    try:
        if file.is_dir():
            raise unwritable(path, "it is a folder")
        if not file.parent.is_dir():
            raise unwritable(path, f'there is no folder "{file.parent}"')
        if not os.access(file if file.exists() else file.parent, os.W_OK):
            raise unwritable(path, "permission denied")
    except OSError as error:
        raise unwritable(path, error.strerror) from None
