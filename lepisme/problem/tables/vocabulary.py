"""The headings that have a meaning of their own, whatever the model is."""

import re
from collections.abc import Iterable

from lepisme.problem.tables.units import TIME_UNIT, time_unit

RECORDS = (
    "ID",
    "TIME",
    "DV",
    "AMT",
    "EVID",
    "MDV",
    "CMT",
    "RATE",
    "II",
    "ADDL",
    "SS",
    "DVID",
    "CENS",
    "LIMIT",
)

READR_MARK = r"\.\.\.[0-9]{1,4}"  # R's readr adds its column's number to each of several equal headings

_BRACKETS = r"\s*+(?:\([^()]*\)|\[[^][]*\])?"
_SUFFIX = rf"[ _/,.]++(?:in[ _])?{TIME_UNIT}"
_TIME = re.compile(
    rf"(?:times?|t|temps|zeit|tiempo|time[ _]?points?){_BRACKETS}(?:{READR_MARK})?"
    rf"|time{_SUFFIX}|t ?/ ?(?:in[ _])?{TIME_UNIT}",
    re.IGNORECASE,
)
_KIND_OF_TIME = (
    "elapsed|relative|rel|nominal|actual|sampling|sample|collection|incubation|reaction|culture|run|study"
    "|clock|planned|scheduled|measurement|experiment|process|exposure"
)
_OTHER_TIME = re.compile(
    rf"(?:(?:(?:{_KIND_OF_TIME})\.?[ _.]?)?(?:time|days?)|elapsed|time[ _.]?(?:elapsed|points?|of day)"
    rf"|(?:time|{TIME_UNIT})[ _.](?:after|since|from|post|of)[ _.-]?[\w .-]{{1,40}}?"
    rf"|t|temps|zeit|tiempo|tempo|tijd|czas|время|时间|時間|시간|taf?d|[anr]time|kinetic read)"
    rf"(?:{_SUFFIX}|\.\.{TIME_UNIT}|{_BRACKETS})|time{TIME_UNIT}|(?![^h]$|.s$){TIME_UNIT}{_BRACKETS}",
    re.IGNORECASE,
)
_DATE = re.compile(
    rf"(?:date(?:[ _/&.]*(?:and )?time)?|datum|fecha|time[ _]?stamp){_BRACKETS}", re.IGNORECASE
)
_RECORD = re.compile(rf"#?\s*+([A-Za-z]++){_BRACKETS}(?: ?\(number \d+\))?")
_EXPERIMENT = re.compile(r"experiment(s|[ _]?(id|name))?", re.IGNORECASE)
_LOGARITHM = re.compile(r"(?<![A-Za-z])(?:(?i:log(?:arithm(?:s|ic)?)?|ln|lg)(?![A-Za-z])|[Ll]og(?=[A-Z]))")
_NOTES = re.compile(r"(note|comment|remark|description|date|unit)s?", re.IGNORECASE)


def time_columns(names: Iterable[str]) -> list[str]:
    """The names that say "time" and little else, the likeliest first.

    >>> time_columns(["T", "y", "Time (h)", "t(0)"])
    ['Time (h)', 'T']
    """
    found = [name for name in names if _TIME.fullmatch(name) and not name.endswith("(0)")]
    return sorted(found, key=lambda name: (name not in ("time", "t"), len(name) == 1))


def other_time_columns(names: Iterable[str]) -> list[str]:
    """The names that stand for the time in a table that has none of `time_columns`.

    >>> other_time_columns(["Day", "Time after dose (h)", "Date", "d", "Time"])
    ['Day', 'Time after dose (h)', 'Date']
    """
    found = (name for name in names if _OTHER_TIME.fullmatch(name) or is_date(name))
    return [name for name in found if not _TIME.fullmatch(name) and not name.endswith("(0)")]


def is_time(name: str) -> bool:
    """Whether a heading may be that of the time."""
    return bool(time_columns([name]) or other_time_columns([name]))


def unit_of_time(heading: str) -> str:
    """The unit that the heading of a time states, or else what it has in brackets.

    >>> [unit_of_time(heading) for heading in ("time_hr", "Days after infection", "t (fortnights)", "time")]
    ['h', 'd', 'fortnights', '']
    """
    bracket = re.search(r"[(\[]([^][()]*)[)\]]$", heading)
    words = re.findall("[^\\W\\d_]+|\udcb5s", re.sub("(?i)^time", "", heading[: bracket and bracket.start()]))
    inside = bracket[1].strip() if bracket else ""
    if "of day" in heading.lower():
        words = []
    candidates = [] if ":" in inside else [*inside.split(), *words[:1], *words[-1:]]
    return next(filter(None, map(time_unit, candidates)), inside)


def record_word(heading: str) -> str:
    """The one of the `RECORDS` that a heading is, if any.

    >>> record_word("Amt (mg)"), record_word("#ID"), record_word("amount")
    ('AMT', 'ID', '')
    """
    word = found[1].upper() if (found := _RECORD.fullmatch(heading)) else ""
    return word if word in RECORDS else ""


def is_date(name: str) -> bool:
    """Whether a heading is that of dates or time stamps."""
    return bool(_DATE.fullmatch(name))


def is_experiment(name: str) -> bool:
    """Whether a heading is that of the experiments' labels."""
    return bool(_EXPERIMENT.fullmatch(name))


def is_logarithm(text: str) -> bool:
    """Whether a heading or a unit has a word such as "log10"."""
    return bool(_LOGARITHM.search(text))


def is_notes(name: str) -> bool:
    """Whether a heading says that its column is for people to read."""
    return bool(_NOTES.fullmatch(name))
