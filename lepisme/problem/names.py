"""The ways in which people write one name: case, spaces, units and code pages."""

import re
import unicodedata
from contextlib import suppress

# Those of Windows, with the Western ones of DOS and of the old Mac, which Excel still offers.
CODE_PAGES = (*(f"cp{n}" for n in (*range(1250, 1259), 874, 932, 936, 949, 950, 437, 850)), "mac-roman")
UNDECODED = re.compile("[\udc80-\udcff]")

_PRIME = re.compile("[′’]")
_UNIT = re.compile(r"(?:\((?!0\))[^()]*\)|\[(?!0\])[^][]*\]| /[^()]{0,40}|, [^(),]*)$")
_DEVIATION = re.compile(r"(.+)[_.](?:sd|std|stdev)|(?:sd|std|stdev)(?:_(.+)|\((.+)\))", re.IGNORECASE)


def folded(name: str) -> str:
    """A name in lower case, and without invisible differences such as that between the two µ."""
    return _PRIME.sub("'", unicodedata.normalize("NFKC", name).casefold())


def raw_bytes(text: str) -> bytes:
    """The original bytes of some text, in which surrogates stand for the bytes that were not UTF-8."""
    try:
        return text.encode("utf-8", "surrogateescape")
    except UnicodeEncodeError:
        return text.encode("utf-8", "replace")


def readable(text: str) -> str:
    """Text fit to show: bytes that were not UTF-8 are taken as Western, and stay distinct."""
    return UNDECODED.sub(lambda m: raw_bytes(m[0]).decode("cp1252", "backslashreplace"), text)


def readings(name: str) -> list[str]:
    """What a name may be, if its file was in some code page."""
    found = [name]
    for page in () if name.isascii() else CODE_PAGES:
        with suppress(UnicodeError):  # some pairs of bytes of the Asian pages also pass for UTF-8
            found.append(unicodedata.normalize("NFC", raw_bytes(name).decode(page)))
    return list(dict.fromkeys(found))


def plain_forms(heading: str) -> list[str]:
    """The names that a heading may stand for, the likeliest first.

    >>> plain_forms("SD conc (mg/L)")
    ['SD_conc(mg/L)', 'SD_conc', 'conc(mg/L)_sd', 'conc_sd']
    """
    forms = [heading, _UNIT.sub("", heading.strip())]
    forms = ["_".join(form.replace(" (", "(").split()) for form in forms]
    forms += [form[1:-1] for form in forms if form[:1] + form[-1:] == "[]"]  # as chemists write a species
    forms += [f"{m[1] or m[2] or m[3]}_sd" for form in forms if (m := _DEVIATION.fullmatch(form))]
    return list(dict.fromkeys(forms))


def split_unit(heading: str) -> tuple[str, str]:
    """A heading, less what it ends with in brackets or after a slash or a comma; and that.

    >>> split_unit("conc [mg/L]"), split_unit("x(0)"), split_unit("[A]")
    (('conc', 'mg/L'), ('x(0)', ''), ('[A]', ''))
    """
    found = _UNIT.search(heading)
    if not found or not found.start():
        return heading, ""
    return heading[: found.start()].strip(), (found[0][1:-1] if found[0][0] in "([" else found[0][2:]).strip()


def is_heading(typed: str, heading: str) -> bool:
    """Whether what a user typed names a heading, whatever its letter case, unit and code page.

    >>> is_heading("elapsed_time", "Elapsed time (h)")
    True
    """
    wanted = folded(plain_forms(typed)[0])
    return any(wanted in map(folded, plain_forms(reading)[:2]) for reading in readings(heading))
