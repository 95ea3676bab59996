"""Files by name: finding them, reading them within the limits, and writing them whole or not at all."""

import glob
import os
import re
import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

from lepisme.errors import InputError, suggest

FilePath: TypeAlias = str | os.PathLike[str]

LARGEST_FILE = 256 * 2**20


_SHEET = re.compile(r"(.*?\.xls[xm])(#.+)", re.IGNORECASE)
_FIGURES = {".png": "png", ".svg": "svg", ".pdf": "pdf"}
_TABLES = {".csv": ",", ".tsv": "\t"}
_MODELS = {".lep": "lep", ".xml": "sbml", ".sbml": "sbml"}


def split_sheet(name: str) -> tuple[str, str]:
    """The file and the `#sheet` in a name such as `book.xlsx#day 1`, unless a file has that whole name."""
    named = _SHEET.fullmatch(name)
    return (named[1], named[2]) if named and not os.path.lexists(name) else (name, "")


def matching_files(name: str) -> list[str]:
    """The files that a pattern with `*` or `?` stands for, sorted. Any other name stands for itself."""
    pattern, sheet = split_sheet(name)
    if not {"*", "?"} & set(pattern) or os.path.lexists(pattern):
        return [name]
    matches = glob.glob(pattern.replace("[", "[[]"))  # noqa: PTH207 (pathlib would match hidden files)
    if not (files := sorted(match + sheet for match in matches if Path(match).is_file())):
        raise InputError(pattern, "no file matches this pattern", "Check the pattern and the folder.")
    return files


def read_bytes(path: FilePath) -> bytes:
    """The content of a file that is neither empty nor too large."""
    source, file = os.fspath(path), Path(path)
    if "\n" in source:
        cause = "this is text, not a file's name"
        raise InputError(source.strip().partition("\n")[0][:60], cause, "Save it to a file.")
    try:
        if file.is_dir():
            raise InputError(source or '""', "this is a folder, not a file", "Name a file in it.")
        with file.open("rb") as stream:
            content, size = bytearray(), os.fstat(stream.fileno()).st_size  # a pipe states no size
            while max(size, len(content)) <= LARGEST_FILE and (block := stream.read(2**20)):
                content += block
    except FileNotFoundError:
        raise InputError(source, "there is no such file", _nearest_file(file)) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        cause = f"the file cannot be read ({reason})"
        raise InputError(source, cause, "Check its name and permissions.") from None
    if max(size, len(content)) > LARGEST_FILE:
        cause = f"the file is larger than {LARGEST_FILE >> 20} MiB"
        raise InputError(source, cause, "Split it, or thin it out.")
    if not content or content.isspace():
        raise InputError(source, "the file is empty", "Check that it was saved.")
    return bytes(content)


def _nearest_file(file: Path) -> str:
    try:
        hint = suggest(file.name, (near.name for near in file.parent.iterdir() if near.suffix == file.suffix))
    except OSError:
        hint = ""
    return hint if hint.endswith("?") else "Check the name and the folder."


def _format(path: FilePath, formats: Mapping[str, str], what: str) -> str:
    """The format that a name's suffix asks for, if a file can be written there."""
    if (kind := formats.get(Path(path).suffix.lower())) is None:
        *others, last = formats
        remedy = f"End it in {', '.join(others)} or {last}."
        raise InputError(os.fspath(path) or '""', f"this is not the name of a {what}", remedy)
    check_writable(path)
    return kind


def figure_format(path: FilePath) -> str:
    """The format in which to write a figure."""
    return _format(path, _FIGURES, "figure")


def table_delimiter(path: FilePath) -> str:
    """The delimiter with which to write a table."""
    return _format(path, _TABLES, "table")


def model_format(path: FilePath) -> str:
    """The format in which to write a model."""
    return _format(path, _MODELS, "model")


def output_format(path: FilePath, petab: bool) -> str:
    """The format for estimates: that of a model, or "tsv" for the parameter table of a PEtab problem."""
    return _format(path, _MODELS | {".tsv": "tsv"} if petab else _MODELS, "model")


def located(paths: Iterable[FilePath]) -> tuple[str, ...]:
    """Names that lead to the same files from any folder, and after any link has changed."""
    found = []
    for path in paths:
        with suppress(ValueError):  # no file has such a name
            found.append(os.path.realpath(path))
    return tuple(found)


def same_file(first: FilePath, second: FilePath) -> bool:
    """Whether two names lead to one file, or will once it is written."""
    with suppress(OSError, ValueError):
        return Path(first).samefile(second)
    return len(both := located([first, second])) == 2 and both[0] == both[1]


def check_not_read(path: FilePath, read: Iterable[FilePath]) -> None:
    """Refuse to write over one of the files that a job reads."""
    for source in read:
        if os.path.exists(source) and same_file(path, source):  # noqa: PTH110 (it raises nothing)
            cause = f'this would replace "{Path(source).name}", which is one of the files that are read'
            raise InputError(os.fspath(path), cause, "Choose another name or folder.")


def write_file(path: FilePath, content: bytes | Iterable[bytes], read: Iterable[FilePath]) -> None:
    """Write a file whole or not at all, and never over one of those that were `read` to make it.

    An earlier file keeps its mode, and a link is followed.
    """
    check_not_read(path, read)
    file = Path(os.path.realpath(path))
    # Not by `tempfile`, whose files and folders only their owner may read, on Windows even after a move.
    draft = file.parent / f".lepisme-{os.urandom(8).hex()}"
    try:
        with draft.open("xb") as stream:
            if file.exists():
                shutil.copymode(file, draft)
            stream.writelines([content] if isinstance(content, bytes) else content)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(file)
    except OSError as error:
        raise unwritable(path, error.strerror) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def unwritable(path: FilePath, reason: object) -> InputError:
    """The error for a file that cannot be written."""
    cause = f"the file cannot be written ({reason})"
    return InputError(os.fspath(path), cause, "Choose another name or folder.")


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
