"""Numbers, labelled lines and tables as text, with the HTML that says the same."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from typing import Self, TypeAlias

from lepisme.problem.names import readable

Fact: TypeAlias = tuple[str, str | Sequence[str]]  # a label, and a sentence or a list

_WIDTH, _LABEL = 100, 18
_MOST_DIGITS = 8  # a fit is not carried further than this, however small its standard errors
_LEAST_PROBABILITY = 1e-4

_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_LEFT = ' style="text-align: left"'  # notebooks align cells to the right


def number(value: float, digits: int = 6) -> str:
    """A number with at most so many significant digits."""
    return f"{value + 0.0:.{digits}g}"


def probability(p_value: float) -> str:
    """A p-value. The far tails of a test are only approximate.

    >>> probability(0.0312), probability(3e-19)
    ('p = 0.031', 'p < 0.0001')
    """
    return f"p = {number(p_value, 2)}" if p_value >= _LEAST_PROBABILITY else f"p < {_LEAST_PROBABILITY}"


def measured(value: float, error: float | None, *others: float) -> list[str]:
    """A value, its error and other numbers on their scale, down to the error's second digit.

    >>> measured(101.2345, 0.567, 100.08, 102.39)
    ['101.23', '0.57', '100.08', '102.39']
    >>> measured(1.23456e-5, 3.21e-7)
    ['1.235e-05', '3.2e-07']
    """
    if not error or not math.isfinite(error):
        return [
            number(value, _MOST_DIGITS if error == 0 else 6),
            "0" if error == 0 else "-",
            *map(number, others),
        ]
    last = _magnitude(error, 2) - 1
    plain = value == 0 or 1e-3 <= abs(value) < 1e6  # one notation along the row, as far as it can be read
    return [_down_to(entry, last, plain) for entry in (value, error, *others)]


def _magnitude(value: float, digits: int) -> int:
    """The power of ten of a number's first digit, once it is rounded to so many."""
    return int(f"{value:.{digits - 1}e}".partition("e")[2])


def _down_to(value: float, last: int, plain: bool) -> str:
    """A number that ends at the digit of 10^last, but with two digits at least."""
    if value == 0 or not math.isfinite(value):
        return number(value)
    digits = min(max(_magnitude(value, 17) - last + 1, 2), _MOST_DIGITS)
    first = _magnitude(value, digits)
    if not plain or not -6 < first < 7:
        return f"{value:.{digits - 1}e}"
    decimals = digits - 1 - first
    return f"{round(value, decimals):.{max(decimals, 0)}f}"


def facts(lines: Sequence[Fact]) -> str:
    """Labelled lines, folded between the words of a sentence or the items of a list."""
    return "\n".join(
        (label if index == 0 else "").ljust(_LABEL) + line
        for label, content in lines
        for index, line in enumerate(_folded(content))
    )


def _folded(content: str | Sequence[str]) -> Iterator[str]:
    if isinstance(content, str):
        first, *rest = content.split(" ")
    else:
        first, *rest = [*(f"{item}," for item in content[:-1]), *content[-1:]] or ["nothing"]
    for word in rest:
        if _LABEL + len(first) + len(word) >= _WIDTH:
            yield first
            first = word
        else:
            first += " " + word
    yield first


def table(rows: Sequence[Sequence[str]]) -> str:
    """Rows in aligned columns.

    >>> print(table([["name", "value"], ["k", "1"]]))
    name   value
    k      1
    """
    widths = [max(map(_width, column)) + 3 for column in zip(*rows, strict=True)]
    return "\n".join(
        "".join(cell + " " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)).rstrip()
        for row in rows
    )


def _width(text: str) -> int:
    """Columns on a terminal: accents take none, and ideographs two."""
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text if not unicodedata.combining(c))


def counted(count: int, noun: str) -> str:
    """A count with its noun, in the plural if need be."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def printable(text: str) -> str:
    """Text less the characters that XML cannot hold."""
    return _UNPRINTABLE.sub("\ufffd", readable(text))


def escaped(text: str) -> str:
    """Text as HTML.

    >>> escaped("<b>")
    '&lt;b&gt;'
    """
    return escape(printable(text))


class Section(str):
    """Plain text, with the HTML that says the same."""

    html: str
    body: Sequence[str] = ()  # of a whole report: the sections between its premises and its caveats

    @classmethod
    def of(cls, text: str, html: str) -> Self:
        """Join the two forms."""
        section = cls(text)
        section.html = html
        return section


def as_html(section: str) -> str:
    """The HTML of a section. Text with no known structure keeps its layout."""
    return section.html if isinstance(section, Section) else f"<pre>{escaped(section)}</pre>"


def body_html(text: str) -> list[str]:
    """The HTML of a report's own sections."""
    return [as_html(part) for part in (text.body if isinstance(text, Section) else [text]) if part]


def joined(sections: Iterable[str]) -> Section:
    """Sections one after another, less the empty ones."""
    parts = list(filter(None, sections))
    return Section.of("\n\n".join(parts), "\n".join(map(as_html, parts)))


def columns(rows: Sequence[Sequence[str]]) -> Section:
    """A table whose first row is its heading."""
    head, body = _row("th", rows[0]), "\n".join(_row("td", row) for row in rows[1:])
    return Section.of(table(rows), f"<table><thead>{head}</thead><tbody>\n{body}\n</tbody></table>")


def labelled(lines: Sequence[Fact]) -> Section:
    """Sentences or lists, each after its label."""
    rows = "\n".join(
        f"<tr><th{_LEFT}>{escaped(label)}</th>"
        f"<td{_LEFT}>{escaped(said if isinstance(said, str) else ', '.join(said) or 'nothing')}</td></tr>"
        for label, said in lines
    )
    return Section.of(facts(lines), f'<table class="facts"><tbody>\n{rows}\n</tbody></table>')


def listed(title: str, items: Sequence[str]) -> Section:
    """Items that may be long, one a line under a title."""
    items = items or ["none"]
    return Section.of("\n  ".join([title, *items]), columns([[title], *([item] for item in items)]).html)


def _row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}{_LEFT}>{escaped(cell)}</{tag}>" for cell in cells) + "</tr>"
