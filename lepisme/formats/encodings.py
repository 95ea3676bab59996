"""From bytes to text: byte order marks, line ends, and names in the code pages of Windows."""

import codecs
import re
import unicodedata
from collections.abc import Collection
from contextlib import suppress

from lepisme.errors import InputError
from lepisme.problem.names import UNDECODED, raw_bytes, readable

_MARKS = {  # UTF-32 first: its little-endian mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_FOREIGN_WORD = re.compile("(?<![A-Za-z\udc80-\udcff])[A-Za-z]*+[\udc80-\udcff][A-Za-z\udc80-\udcff]*")
_WESTERN_SIGNS = frozenset("µ’·×\xa0".encode("cp1252"))
_GREEK = frozenset("αβγδεζηθικλμνξοπρστυφχψωΔΓΘΛΣΦΩµ’·\xa0".encode("cp1253"))
# The everyday characters of each East Asian code page, and ASCII. Those of the Korean page are all everyday
# ones in the Chinese page too, but not the reverse, so Korean is tried first.
_EVERYDAY = {
    "cp949": re.compile(rb"(?:[\x00-\x7f]|[\xb0-\xc8][\xa1-\xfe])*+"),
    "cp936": re.compile(rb"(?:[\x00-\x7f]|[\xa1\xa3\xb0-\xd7][\xa1-\xfe])*+"),
    "cp932": re.compile(rb"(?:[\x00-\x7f]|[\x81-\x83\x88-\x9f][\x40-\xfc])*+"),
    "cp950": re.compile(rb"(?:[\x00-\x7f]|[\xa1-\xc6][\x40-\x7e\xa1-\xfe])*+"),
}


def decode(content: bytes, source: str) -> str:
    r"""Text in composed form, with "\n" for line ends.

    No code page is guessed here. Bytes that are not UTF-8 are kept as surrogates, which are harmless in a
    comment; readers pass what matters to `check_decoded`.

    >>> decode("τ\r\n".encode("utf-16"), "example")
    'τ\n'
    """
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding = encoding or _unmarked_encoding(content[:4096])
    try:
        text = content.decode(encoding) if encoding else content.decode("utf-8", "surrogateescape")
    except UnicodeDecodeError:
        cause = f"this is not a text file: it starts as {str(encoding).upper()} does, but does not go on so"
        raise InputError(source, cause, "Save it as plain text, in UTF-8.") from None
    text = text.removesuffix("\x1a")  # the end-of-file mark of DOS
    if found := _CONTROL.search(text):
        line = text.count("\n", 0, found.start()) + 1
        cause = f"this is not a text file: line {line} has the control character U+{ord(found[0]):04X}"
        raise InputError(source, cause, "Save it as plain text, in UTF-8.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").replace("\u200b", ""))


def _unmarked_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, if zeros fill the high bytes of digits, signs and line ends."""
    zeros = [start[offset::4].count(0) for offset in range(4)]
    if sum(zeros) < 2:
        return None
    for name, high in (("utf-32-le", zeros[2:]), ("utf-32-be", zeros[:2])):
        if min(high) > 0.9 * (len(start) // 4):
            return name
    name = "utf-16-be" if zeros[0] + zeros[2] > zeros[1] + zeros[3] else "utf-16-le"
    return name if 4 * sum(zeros) >= len(start) or "\n" in start.decode(name, "replace") else None


def recode_names(text: str, source: str) -> tuple[str, tuple[str, ...]]:
    """Model text whose names are in the Western or the Greek code page, and a warning that says which.

    Accents stand within Latin words, and Greek letters nearly alone. Other text is left as it is.
    """
    if text.isascii():
        return text, ()
    words = [raw_bytes(word) for word in _FOREIGN_WORD.findall(re.sub("#.*", "", text))]
    lettered = {word: high for word in words if (high := {b for b in word if b > 127} - _WESTERN_SIGNS)}
    if not words:
        return text, ()
    if all(len(word) >= 4 and 2 * sum(b > 127 for b in word) <= len(word) for word in lettered):
        page = "cp1252"
    elif all(len(word) < 4 and _GREEK.issuperset(b for b in word if b > 127) for word in words):
        page = "cp1253"
    else:
        return text, ()
    sample = next(iter(lettered), words[0]).decode(page, "replace")
    warning = f'{source}: the file is not UTF-8. It is read in the code page {page}, which gives "{sample}".'
    return UNDECODED.sub(lambda byte: raw_bytes(byte[0]).decode(page, "replace"), text), (warning,)


def recode_labels(labels: Collection[str]) -> tuple[dict[str, str], str]:
    """Labels that were not UTF-8, as they read in the likeliest code page; and that page.

    >>> recode_labels(["患者1".encode("cp932").decode("utf-8", "surrogateescape")])[1]
    'cp932'
    """
    raw = {label: raw_bytes(label) for label in labels}
    every = b"\n".join(raw.values())
    # Accents stand within Latin words, while other scripts make whole words.
    words = [word for word in re.findall(rb"[A-Za-z\x80-\xff]+", every) if not word.isascii()]
    if any(len(word) > 1 and 2 * sum(byte > 127 for byte in word) > len(word) for word in words) or (
        re.search(rb"[\x81-\x83\x88\x89\x8d\x8f\x90]", every)
    ):
        pages = [page for page, everyday in _EVERYDAY.items() if everyday.fullmatch(every)]
        for page in [*pages, *(["cp1251"] if all(min(word) >= 0xC0 for word in words) else [])]:
            with suppress(UnicodeError):
                return {label: content.decode(page) for label, content in raw.items()}, page
    return {label: readable(label) for label in labels}, "cp1252"


def check_decoded(text: str, place: str) -> None:
    """Refuse text that was in some code page."""
    if found := UNDECODED.search(text):
        cause = f"the byte 0x{ord(found[0]) & 0xFF:X} is not UTF-8, and its meaning depends on the code page"
        raise InputError(place, cause, "Save the file as UTF-8.")
