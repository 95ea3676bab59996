"""Parts of a result's text that remember their structure, so that a notebook or a page can show tables."""

import re
from collections.abc import Iterable, Sequence
from html import escape
from typing import Self

from lepisme.problem.spellings import readable
from lepisme.reporting.layout import Fact, facts, table

_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_LEFT = ' style="text-align: left"'  # notebooks align cells to the right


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
