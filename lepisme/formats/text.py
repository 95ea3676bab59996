"""Files to bytes and bytes to text: the one place that knows of encodings and line ends."""

import codecs
import os
import re
import unicodedata
from pathlib import Path
from typing import TypeAlias

from lepisme.errors import InputError, suggest

FilePath: TypeAlias = str | os.PathLike[str]

LARGEST_FILE = 256 * 2**20

_MARKS = {  # UTF-32 first: its little-endian mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_UNDECODED = re.compile("[\udc80-\udcff]")


def read_bytes(path: FilePath) -> bytes:
    """The content of a file that is neither empty nor too large."""
    source, file = os.fspath(path), Path(path)
    if "\n" in source:
        raise InputError(
            source.strip().partition("\n")[0][:60], "this is text, not a file's name", "Save it to a file."
        )
    try:
        if file.is_dir():
            raise InputError(source or '""', "this is a folder, not a file", "Name a file in it.")
        with file.open("rb") as stream:
            content = bytearray()
            while len(content) <= LARGEST_FILE and (block := stream.read(2**20)):
                content += block
    except FileNotFoundError:
        raise InputError(source, "there is no such file", _nearest_file(file)) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            source, f"the file cannot be read ({reason})", "Check its name and permissions."
        ) from None
    if len(content) > LARGEST_FILE:
        raise InputError(
            source, f"the file is larger than {LARGEST_FILE >> 20} MiB", "Split it, or thin it out."
        )
    if not content or content.isspace():
        raise InputError(source, "the file is empty", "Check that it was saved.")
    return bytes(content)


def _nearest_file(file: Path) -> str:
    try:
        hint = suggest(
            file.name, (other.name for other in file.parent.iterdir() if other.suffix == file.suffix)
        )
    except OSError:
        hint = ""
    return hint if hint.endswith("?") else "Check the name and the folder."


def decode(content: bytes, source: str) -> str:
    r"""Text in composed form, with "\n" for line ends.

    A code page is never guessed. Bytes that are not UTF-8 are kept as surrogates, which are harmless in a
    comment; readers pass what matters to `check_decoded`.

    >>> decode("τ\r\n".encode("utf-16"), "example")
    'τ\n'
    """
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:200]:  # mostly ASCII in UTF-16: every other byte is zero
        encoding = "utf-16-be" if content[:200:2].count(0) > content[1:200:2].count(0) else "utf-16-le"
        if 4 * content[:200].count(0) < len(content[:200]):
            encoding = None
    try:
        text = content.decode(encoding) if encoding else content.decode("utf-8", "surrogateescape")
    except UnicodeDecodeError:
        text = "\0"
    text = text.removesuffix("\x1a")  # the end-of-file mark of DOS
    if _CONTROL.search(text):
        raise InputError(source, "this is not a text file", "Save it as plain text, in UTF-8.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").replace("\u200b", ""))


def check_decoded(text: str, place: str) -> None:
    """Refuse text that was in some code page."""
    if found := _UNDECODED.search(text):
        cause = f"the byte 0x{ord(found[0]) & 0xFF:X} is not UTF-8, and its meaning depends on the code page"
        raise InputError(place, cause, "Save the file as UTF-8.")
