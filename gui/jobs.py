"""What the page may ask for, as calls of lepisme's public functions.

A job runs in a private folder that holds only its own files. Uploads thus pass through the readers and the
limits of the command line, and an SBML file finds no external model to read.
"""

import json
import shlex
import shutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

import lepisme
from gui.opening import model_text, plain_name, split_sheet

_VERDICT_SECONDS, _ALGEBRA_SECONDS = 5.0, 20.0
_MOST_DOTS = 2_000  # of one series, in a figure
_MOST_SERIES = 240
_KEYWORDS = {
    "noise": "noise",
    "t0": "t0",
    "unknown": "unknown",
    "bounds": "bounds",
    "timeLimit": "time_limit",
}

_latest: dict[str, Any] = {}  # the last estimate, by its order, for the report


@dataclass(frozen=True)
class Order:
    """A request of the page. The server has replaced each table's key by the place of its upload."""

    asked: Mapping[str, Any]
    progress: Callable[[str, float], None] | None = None

    @property
    def file(self) -> str:
        """The name of the model's file."""
        return plain_name(f"{self.asked.get('name', 'model')}.lep")

    @property
    def tables(self) -> tuple[tuple[str, str], ...]:
        """Each table's name, which no other file of the job has, and its upload."""
        taken, tables = {self.file.lower()}, []
        for given, upload in self.asked.get("tables", ()):
            name, sheet = split_sheet(given)
            name = plain_name(name)
            while name.lower() in taken:
                name = f"{Path(name).stem}_{len(taken)}{Path(name).suffix}"
            taken.add(name.lower())
            tables.append((name + sheet.replace("/", "_").replace("\\", "_"), upload))
        return tuple(tables)

    def model(self) -> Any:
        """The model that the text states."""
        _clear()
        Path(self.file).write_bytes(str(self.asked.get("text", "")).encode(errors="replace"))
        return lepisme.load_model(self.file)

    def sources(self) -> list[Any]:
        """The model, and its data if there are any."""
        return [self.model(), *([_data(self.tables)] if self.tables else [])]

    def options(self, *keys: str) -> dict[str, Any]:
        """Some of the options that are set, as keywords."""
        return {_KEYWORDS[key]: self.asked[key] for key in keys if self.asked.get(key)}


def _clear() -> None:
    for path in Path().iterdir():
        path.unlink()


@lru_cache(maxsize=1)
def _data(tables: tuple[tuple[str, str], ...]) -> Any:
    for name, upload in tables:
        shutil.copyfile(upload, split_sheet(name)[0])
    return lepisme.load_data(*(name for name, _ in tables))


def _open(order: Order) -> dict[str, Any]:
    """Read an upload: a model if its name or its first sign says so, and else a table."""
    _clear()
    given, upload = order.asked["tables"][0]
    if given.lower().endswith((".yaml", ".yml")):
        cause = "the editor does not read PEtab problems"
        raise lepisme.InputError(given, cause, "Open its SBML file, or run `lepisme fit` on it.")
    path = Path(plain_name(split_sheet(given)[0]))
    shutil.copyfile(upload, path)
    if path.suffix not in (".lep", ".xml", ".sbml"):
        try:
            lepisme.load_data(path)
            return {"name": path.name}
        except lepisme.InputError as error:
            if "not a table" not in error.cause or "model" not in error.cause:
                raise
    text, warnings = model_text(path)
    return {"name": path.stem, "text": text, "warnings": warnings}


def _sbml(order: Order) -> str:
    from gui.annotation import annotated

    target = Path(order.file).with_suffix(".xml")
    lepisme.convert(order.model(), target)
    return annotated(target, order.asked["text"])


def _outline(order: Order) -> dict[str, Any]:
    return {**vars(lepisme.outline(order.model())), "text": None}


def _identify(order: Order) -> dict[str, Any]:
    options = order.options("unknown", "t0")
    local = order.asked["job"] == "local"
    return lepisme.identify(*order.sources(), **options, local=local, time_limit=_VERDICT_SECONDS).to_dict()


def _equations(order: Order) -> dict[str, Any]:
    options = order.options("unknown")
    return lepisme.equations(*order.sources(), **options, time_limit=_ALGEBRA_SECONDS).to_dict()


def _curves(order: Order) -> list[dict[str, Any]]:
    model, *data = order.sources()
    values, t0 = order.asked.get("values", {}), order.asked.get("t0") or 0.0
    if not data:
        times = np.linspace(t0, order.asked.get("until") or t0 + 10, 400)
        solved = lepisme.simulate(model, times, known=values, t0=t0).values
        shown = list(solved.items())[:_MOST_SERIES]
        return [{"observable": n, "experiment": "", "curve_times": times, "curve": c} for n, c in shown]
    series = []
    for one in lepisme.overlay(model, *data, values=values, **order.options("noise", "t0"))[:_MOST_SERIES]:
        step = -(-len(one.times) // _MOST_DOTS)
        dots = {key: getattr(one, key) for key in ("times", "measures", "deviations", "residuals")}
        thinned = {key: column[::step] for key, column in dots.items() if column is not None}
        series.append({**vars(one), **thinned, "step": step})
    return series


def _estimate(order: Order, job: str, reuse: bool = False) -> tuple[Any, str]:
    """The result of a job, and the command that repeats it."""
    options = order.options(*_KEYWORDS)
    if job == "refine":
        options["start"] = order.asked.get("start", {})
    if job == "fit" and order.asked.get("fromScratch"):
        options["from_scratch"] = True
    key = json.dumps([job, order.file, order.asked.get("text"), order.tables, options])
    if not (reuse and key in _latest):
        run = {"fit": lepisme.fit, "guess": lepisme.guess, "refine": lepisme.refine}[job]
        _latest.clear()
        _latest[key] = run(*order.sources(), **options, progress=order.progress)  # type: ignore[operator]
    words = ["lepisme", job, order.file, *(name for name, _ in order.tables)]
    for keyword, value in options.items():
        if value != "absolute":
            words += [f"--{keyword.replace('_', '-')}", *([] if value is True else [_spelt(value)])]
    return _latest[key], shlex.join(words)


def _spelt(value: object) -> str:
    if isinstance(value, Mapping):
        return ",".join(f"{name}={number!r}" for name, number in value.items())
    return ",".join(value) if isinstance(value, list) else str(value)


def _solve(order: Order) -> dict[str, Any]:
    result, command = _estimate(order, order.asked["job"])
    found = result.to_dict()
    return {**found, "command": command, "equal": found.get("equal_alternatives", 0)}


def _report(order: Order) -> str:
    result, _ = _estimate(order, order.asked["of"], reuse=True)
    return str(result.to_html())


JOBS: Mapping[str, Callable[[Order], object]] = {
    "open": _open,
    "sbml": _sbml,
    "outline": _outline,
    **dict.fromkeys(["identify", "local"], _identify),
    "equations": _equations,
    "curves": _curves,
    **dict.fromkeys(["fit", "guess", "refine"], _solve),
    "report": _report,
}


def warm_up(lane: str) -> None:
    """Do a lane's job once on an example, so that the user's first one finds every library loaded."""
    files = lepisme.load_examples()["two_compartments"].files
    text = files["two_compartments.lep"].decode()
    model = Order({"text": text}).model()
    Path("data.csv").write_bytes(files["two_compartments.csv"])
    jobs: Mapping[str, Callable[[], object]] = {
        "text": lambda: lepisme.outline(model),
        "verdicts": lambda: lepisme.identify(model, "data.csv"),
        "curves": lambda: (
            lepisme.overlay(model, "data.csv", values="k12=1,k21=1,Ve=1"),
            lepisme.identify(model, "data.csv", local=True),
        ),
        "solver": lambda: lepisme.fit(model, "data.csv", workers=1),
    }
    jobs[lane]()
