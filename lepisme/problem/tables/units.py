"""Units as tables spell them. Only those of time are ever converted; the others are compared."""

import re
import unicodedata
from collections import Counter

from lepisme.problem.names import readable

# A month has no fixed length, so it is never converted.
SECONDS = {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
SECONDS |= {"week": 7 * SECONDS["d"], "year": 365.25 * SECONDS["d"]}

_TIMES = {
    "ns": "ns|nanoseconds?",
    "µs": "[uµμ\udcb5]s(?:ec)?|microseconds?",
    "ms": "ms(?:ec)?|milliseconds?",
    "s": "s|secs?|seconds?|sek|sekunden|secondes|segundos",
    "min": "mins?|minutes?|minuten|minutos",
    "h": "h|hrs?|hours?|hpi|stunden|heures?|horas?",
    "d": "d|days?|dpi|tage|jours?|días?",
    "week": "weeks?|wks?",
    "month": "months?",
    "year": "years?|yrs?",
}
TIME_UNIT = rf"(?:{'|'.join(_TIMES.values())})\.?"

_POWERS = {"": 0, "k": 3, "d": -1, "c": -2, "m": -3, "u": -6, "μ": -6, "mc": -6, "n": -9, "p": -12, "f": -15}
_METRIC = re.compile(rf"({'|'.join(_POWERS)})(g|mol|[Ll]|M|m|I?U|Bq|Ci|V|A|W|J|Pa|K|Eq)")
_OTHERS = re.compile(r"%|°[CF]?|ppm|ppb|cells?|cfu|pfu|copies|counts?|cpm|dpm|r[fl]u|a\.?u\.?|mmhg", re.I)
_FACTOR = re.compile(r"(/?)\s*(?:[x×]?\s*(?:10\^|1[eE])([-+]?\d{1,3})|([^\s/*·^\d-]+)\^?(-?\d)?)[\s*·]*")
_INDEXED = re.compile(r"[^\W\d]1|[^\W\dm]\d")  # A2 is a well and d3 a day, while m2 is an area
_PER_HUNDRED = re.compile(r"/ ?1(0{1,3}) ?(?=[^\W\d])")


def time_unit(text: str) -> str:
    """The usual symbol of a unit of time; empty for any other text.

    >>> time_unit("Hours"), time_unit("mg")
    ('h', '')
    """
    word = text.strip().removesuffix(".")
    return next((unit for unit, form in _TIMES.items() if re.fullmatch(form, word, re.IGNORECASE)), "")


def is_unit(text: str) -> bool:
    """Whether text is made of known units, and so is no mere remark such as "plasma"."""
    return _dimensions(text) is not None


def same_unit(first: str, second: str) -> bool:
    """Whether two spellings mean one unit.

    >>> same_unit("mg/L", "µg ml-1"), same_unit("mM", "mmol/l"), same_unit("mg/L", "ng/mL")
    (True, True, False)
    """
    if (one := _dimensions(first)) is not None and (other := _dimensions(second)) is not None:
        return one == other
    return "".join(first.casefold().split()) == "".join(second.casefold().split())


def _dimensions(text: str) -> Counter[str] | None:
    """The exponent of each base unit, and of ten."""
    text = re.sub("(?<=10)(?=[⁻⁰¹²³⁴-⁹])", "^", readable(text[:60]))
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace(" per ", "/").strip()
    if _INDEXED.fullmatch(text):
        return None
    if text.isupper() and re.search("[GL]/|/[A-Z]?[GL]", text):  # NG/ML, as clinical tables have it
        text = text.lower().replace("iu/", "IU/").replace("u/", "U/").replace("eq/", "Eq/")
    text = _PER_HUNDRED.sub(lambda per: f"/10^{len(per[1])}/", text)
    found: Counter[str] = Counter()
    position = 0
    while factor := _FACTOR.match(text, position):
        position, word = factor.end(), factor[3]
        exponent = (-1 if factor[1] else 1) * int(factor[2] or factor[4] or 1)
        if not word:
            found["10"] += exponent
        elif metric := _METRIC.fullmatch(word):
            found["10"] += exponent * _POWERS[metric[1]]
            bases = {"mol": 1, "L": -1} if metric[2] == "M" else {"L" if metric[2] == "l" else metric[2]: 1}
            found.update({base: exponent * power for base, power in bases.items()})
        elif time_unit(word) or _OTHERS.fullmatch(word):
            found[time_unit(word) or word.lower().replace(".", "").removesuffix("s")] += exponent
        else:
            return None
    return found if text and position == len(text) else None
