"""One data set, written in random layouts, gives the same problem or a refusal, and never another problem."""

import datetime
import random

import openpyxl
import pytest

from lepisme.errors import InputError
from lepisme.formats.tables.writer import format_rows
from tests.tables import TWO, read

MINUTES = (0, 15, 45, 90, 600, 1530)
DOSES = (2.0, 40.0)
LIMIT = 0.5
START = datetime.datetime(2026, 3, 12, 22, 30)
TIMES = [  # a heading, and how it writes some minutes
    ("time", lambda m: m / 60),
    ("Time after dose (h)", lambda m: m / 60),
    ("Hours", lambda m: m / 60),
    ("Time [min]", lambda m: m),
    ("t (s)", lambda m: 60 * m),
    ("Time", lambda m: f"{m // 60}:{m % 60:02}"),
    ("Elapsed time", lambda m: f"{m // 60:02}:{m % 60:02}:00"),
    ("Time", lambda m: f"{m // 60} h {m % 60} min"),
    ("Timestamp", lambda m: f"{START + datetime.timedelta(minutes=m):%Y-%m-%dT%H:%M:%S}"),
    ("Date/Time", lambda m: f"{START + datetime.timedelta(minutes=m):%d/%m/%Y %H:%M}"),
]


def data_set(rng):
    """By dose, name and minute, the replicates. None is missing, and 0 is under the limit."""
    scale, copies = rng.choice([3, 3000]), rng.choice([1, 1, 2, 3])

    def value(minute):
        own = round(scale * rng.uniform(1, 1.5), rng.choice([0, 3]) if scale > 3 else 3)
        return rng.choices([own, None, 0], [10, bool(minute), 1])[0]

    return {
        dose: {name: {m: [value(m) for _ in range(copies)] for m in MINUTES} for name in ("conc", "met")}
        for dose in DOSES[: rng.randint(1, 2)]
    }


def expected(data):
    def entries(series):
        return sorted((m / 60, v or LIMIT, v == 0) for m, own in series.items() for v in own if v is not None)

    return {dose: {name: entries(series) for name, series in run.items()} for dose, run in data.items()}


def found(problem):
    def entries(series):
        censored = [False] * len(series.times) if series.ranges is None else series.ranges[:, 0] < 0
        assert series.deviations is None
        return sorted(zip(series.times.tolist(), series.values.tolist(), map(bool, censored), strict=True))

    runs = {
        e.settings["dose"]: {n: entries(s) for n, s in e.measurements.items()} for e in problem.experiments
    }
    assert len(runs) == len(problem.experiments)
    return runs


class Writer:
    """Draws one way to write a data set."""

    def __init__(self, rng):
        self.rng, self.sheet = rng, rng.random() < 0.1
        self.delimiter = rng.choice(",;\t")
        self.comma = not self.sheet and self.delimiter != "," and rng.random() < 0.5
        self.thousands = rng.choice(["", "", " ", "." if self.comma else ","])
        self.missing, self.below = (
            rng.choice(["", "NA", ".", "n/a"]),
            rng.choice(["<{}", "< {}", "BLQ (<{})"]),
        )
        self.time, self.moment = rng.choice(TIMES)
        self.spell = rng.choice(["{}", "{} (mg/L)", "[{}]", "{} [mM]"]).format
        self.shape, self.replicate = (
            rng.choice(["rows", "columns", "long"]),
            rng.choice(["{}", "", "{} rep {}"]),
        )
        self.extra = rng.choice([None, ("Wt", 70.5), ("notes", "as planned")])
        if self.thousands == ".":  # with no decimal comma anywhere, 4.481 is an ordinary number
            self.extra = ("Wt", 70.5)

    def cell(self, value):
        if value is None or isinstance(value, str) or self.sheet:
            return self.missing if value is None else value
        text = f"{value:,.3f}".rstrip("0").rstrip(".")
        return text.translate({ord(","): self.thousands, ord("."): "," if self.comma else "."})

    def measurement(self, value):
        return self.below.format(self.cell(LIMIT)) if value == 0 else self.cell(value)

    def block(self, run):
        """A header and its rows."""
        copies = range(len(run["conc"][0]))
        times = {m: self.cell(self.moment(m)) for m in MINUTES}
        if self.shape == "long":
            cells = ((m, n, v) for m in MINUTES for n in run for v in run[n][m])
            return [
                [self.time, "analyte", "value"],
                *([times[m], n, self.measurement(v)] for m, n, v in cells),
            ]
        if self.shape == "rows":
            rows = (
                [times[m], i + 1, *(self.measurement(run[n][m][i]) for n in run)]
                for i in copies
                for m in MINUTES
            )
            return [[self.time, "Replicate", *map(self.spell, run)], *rows]
        form = self.replicate
        headings = [(form if i or form else "{}").format(self.spell(n), i + 1) for n in run for i in copies]
        rows = ([times[m], *(self.measurement(v) for n in run for v in run[n][m])] for m in MINUTES)
        return [[self.time, *headings], *rows]

    def rows(self, data):
        rng, blocks = self.rng, []
        once = rng.random() < 0.5
        for dose, run in data.items():
            header, *body = self.block(run)
            extra = [[own] for own in self.extra] if self.extra else [[], []]
            body = [
                [*row, "" if once and i else self.cell(dose), *map(self.cell, extra[1])]
                for i, row in enumerate(body)
            ]
            blocks.append([[*header, "dose", *extra[0]], *body])
        if rng.random() < 0.5:
            label = rng.choice(["experiment", "experiment", "Experiment ID", "group"])
            body = [
                ["" if once and i else f"run {n}", *row]
                for n, b in enumerate(blocks)
                for i, row in enumerate(b[1:])
            ]
            blocks = [[[label, *blocks[0][0]], *body]]
        if self.shape == "columns" and rng.random() < 0.3:
            blocks = [list(map(list, zip(*block, strict=True))) for block in blocks]
        title = rng.choice([[], [["Study 12"]], [["Date", "03/02/2026"], ["Time", "10:15:02"], []]])
        note = rng.choice([[], [[], ["Source: the lab book"]]])
        return [*title, *(row for block in blocks for row in [*block, []]), *note]

    def save(self, data, folder):
        rows = self.rows(data)
        if not self.sheet:
            text = format_rows(rows, self.delimiter).replace("\n", self.rng.choice(["\n", "\r\n"]))
            return text.encode(self.rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(folder / "d.xlsx")
        return folder / "d.xlsx"


@pytest.mark.parametrize("first", range(0, 400, 200))
def test_no_layout_gives_another_problem(tmp_path, first):
    refused = 0
    for seed in range(first, first + 200):
        rng = random.Random(seed)
        data = data_set(rng)
        table = Writer(rng).save(data, tmp_path)
        try:
            problem = read(tmp_path, table, text=TWO, time_unit="h")
        except InputError:
            refused += 1
        else:
            assert found(problem) == expected(data), seed
    assert refused < 25  # such as those in which "group" tells the runs apart
