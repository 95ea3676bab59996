"""What one cell holds: nothing, a number, a time, a mark or a label."""

import re
import unicodedata

from lepisme.errors import InputError
from lepisme.formats.tables.grid import Cells
from lepisme.formats.tables.writer import unguarded
from lepisme.problem.names import readable
from lepisme.problem.tables.units import TIME_UNIT

# "<na>" and "nat" are how pandas prints its own missing values, and "?????" is BioTek's.
_MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "#n/a", "#na", "nan", "-nan", "null", "none", "missing", "<na>", "nat"]
) | {"-", "--", "–", "—", ".", "?", "?????"}
NUMBER = re.compile(r"[-+]?(?:[0-9]++(?:\.[0-9]*+)?|\.[0-9]++)(?:[eE][-+]?[0-9]++)?")
GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([\s'’.,])[0-9]{3}(?:\1[0-9]{3})*+(?:(?!\1)([.,])[0-9]*+)?")
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*\.?"
_DATE_OR_CLOCK = re.compile(
    rf"\d++[-/.]\d++[-/.]\d.*|-?[\d.]++:\d\d.*|\d\d?[ -]?{_MONTH}[ ,-]*\d.*|{_MONTH} \d\d?,? \d.*",
    re.IGNORECASE,
)
_DURATION = re.compile(rf"-?[\d.,]++ ?{TIME_UNIT}(?:[ ,\d].*)?|(?:day|week) ?-?\d+", re.IGNORECASE)
_CENSORED = re.compile(r"[<>≤≥].*|n\.?d\.?|b[lq][lqd]|bloq|bdl|l?lo[dq]", re.IGNORECASE)
# The minus sign and full-width digits; the dashes, the hard space and the ± that Windows code pages share.
_TYPOGRAPHY = str.maketrans("−\udc96\udc97\udca0\udcb1０１２３４５６７８９．－＜＞", "-–— ±0123456789.-<>")


def cell_text(cell: object) -> str:
    """A cell as text, empty if it is missing."""
    text = str(cell)
    text = (text if text.isascii() else text.translate(_TYPOGRAPHY)).strip()
    return "" if text.lower() in _MISSING else text


def is_number(cell: object) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    return bool(NUMBER.fullmatch(cell_text(cell).replace(",", ".")))


def is_date_or_clock(cell: object) -> bool:
    """Whether a cell looks like a date or a clock time."""
    return bool(_DATE_OR_CLOCK.fullmatch(cell_text(cell))) or hasattr(cell, "total_seconds")


def is_moment(cell: object) -> bool:
    """Whether a cell could stand in a column of times."""
    text = cell_text(cell)
    return (
        is_number(text)
        or is_date_or_clock(cell)
        or bool(_DURATION.fullmatch(text) or GROUPED.fullmatch(text))
    )


def is_duration(cell: object) -> bool:
    """Whether a cell is a time with its unit, such as "30 min"."""
    return bool(_DURATION.fullmatch(cell_text(cell)))


def is_censored(text: str) -> bool:
    """Whether a cell speaks of a limit of detection."""
    return bool(_CENSORED.fullmatch(text))


def first_filled(cells: Cells) -> tuple[int, str]:
    """The row and the text of the first cell that is not missing. The text is empty if there is none."""
    return next(((row, text) for row, cell in enumerate(cells) if (text := cell_text(cell))), (0, ""))


def trimmed(text: str) -> str:
    """A name or a label, less what is around it or invisible in it."""
    return unguarded(unicodedata.normalize("NFC", text.replace("\u200b", "")).strip())


def not_a_number(cell: object, place: str) -> InputError:
    """The error for a cell that should be a number, with the remedy that suits it."""
    text, remedy = cell_text(cell), "Write a plain number, or empty the cell."
    if is_date_or_clock(cell):
        remedy = "It is a date or a clock time. If a spreadsheet made it from a number, type that again."
    elif text.startswith("="):
        remedy = "It is a formula with no stored result: open the file in a spreadsheet, and save it."
    elif text.startswith("#"):
        remedy = "It is a spreadsheet's error: correct the formula, or empty the cell."
    elif text.endswith("%") and is_number(text[:-1]):
        remedy = 'It could be a percentage or a fraction. For the first, add "(%)" to the heading.'
    elif re.fullmatch(r"[-\d.,]+ ?\([\d.,]+\)", text):
        remedy = "If the brackets hold a standard deviation, write it after ±, or in a column of its own."
    return InputError(place, f'"{readable(text[:40])}" is not a number', remedy)
