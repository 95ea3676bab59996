"""Rows to CSV or TSV, in which a spreadsheet takes no user's text for a formula."""

import csv
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass

# Apostrophes of the user's own count too, so that removing one always gives the text back.
_LIVE = re.compile(r"'*(?:[\t\r]|\s*[-+=@])")
_SIGNED = re.compile(r"[-+][0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?")
# What a spreadsheet would turn into another number, or into a date: 007, 1.10, 1E5, 3-1, MAR1.
_MANGLED = re.compile(
    r"(?!-?[1-9][0-9]{0,10}(\.[0-9]{0,3}[1-9])?$|-?0(\.[0-9]{0,3}[1-9])?$)"
    r"[-+]?[.,]?[0-9][-0-9.,:/ ]{0,40}([eE][-+]?[0-9]+|%)?"
    r"|(?i:([0-9]{1,2}[- ]?)?(jan|feb|mar(ch)?|apr(il)?|may|june?|july?|aug|sept?|oct|nov|dec)"
    r"[- ]?[0-9]{1,4})"
)
_DIVIDER = re.compile(r"[\t;\r]")  # at which a spreadsheet may start another cell, unless they are in quotes


def guarded(text: str) -> str:
    """Text behind the apostrophe that keeps a spreadsheet from running it.

    >>> guarded("=1+1"), guarded("low"), guarded("-5")
    ("'=1+1", 'low', '-5')
    """
    return f"'{text}" if _LIVE.match(text) and not (len(text) < 40 and _SIGNED.fullmatch(text)) else text


def unguarded(text: str) -> str:
    """Text as it was before `guarded`, or before another program wrote 007 as ="007"."""
    if text.startswith('="') and text.endswith('"') and _MANGLED.fullmatch(text[2:-1]):
        return text[2:-1]
    return text[1:] if text.startswith("'") and guarded(text[1:]) == text else text


@dataclass(frozen=True)
class Verbatim:
    r"""A label that a spreadsheet must show as it is.

    After a tab, a spreadsheet takes digits as text, while pandas and `int` read the number as before. The
    other way, ="007", is a formula, and no number for them.

    >>> [str(Verbatim(label)) for label in ("007", "7", "2.5", "1-2", "=1+1")]
    ['\t007', '7', '2.5', '\t1-2', "'=1+1"]
    """

    text: str

    def __str__(self) -> str:
        text = guarded(self.text)
        return f"\t{text}" if _MANGLED.fullmatch(text) else text


def format_rows(rows: Iterable[Iterable[object]], delimiter: str = ",") -> str:
    """Delimited text, with numbers at full precision and text guarded."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    quoting = csv.writer(text, delimiter=delimiter, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for row in rows:
        cells = [guarded(cell) if isinstance(cell, str) else cell for cell in row]
        divisible = Verbatim in map(type, cells) and any(
            _DIVIDER.search(str(cell)) for cell in cells if isinstance(cell, Verbatim)
        )
        (quoting if divisible else writer).writerow(cells)
    return text.getvalue()
