"""The result of `sensitivity`."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from lepisme.arrays import Array
from lepisme.errors import listing
from lepisme.inference.sensitivities import (
    INERT,
    Sensitivities,
    best_rows,
    collinear_groups,
    proportional_noise,
)
from lepisme.problem.problem import Problem
from lepisme.rendering.labels import Labels
from lepisme.rendering.text import Fact, columns, counted, labelled, number
from lepisme.results.base import premises, report
from lepisme.results.drawn import Drawn, Gallery

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS, _MOST_GROUPS = 20, 8  # in the text: unknowns for each observable, and collinear groups


@dataclass(frozen=True)
class Spread:
    """An influence over a range of values: its mean, and its 5% and 95% quantiles."""

    mean: float
    low: float
    high: float


@dataclass(frozen=True)
class Group:
    """Unknowns whose effects nearly cancel. The index is infinite if they do exactly."""

    names: tuple[str, ...]
    index: float


@dataclass(frozen=True)
class Sample:
    """When to measure every observable. The experiment is None if there is only one."""

    time: float
    experiment: str | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sensitivity(Drawn):
    """Which unknowns move which observables. Mappings are by observable, then unknown."""

    parameters: Mapping[str, float]
    fitted: bool  # whether these values were fitted to the data
    times: Array
    experiments: tuple[str, ...]  # each row's experiment; empty if there is only one
    values: Mapping[str, Array]
    sensitivities: Mapping[str, Mapping[str, Array]]  # dy/dk
    relative: Mapping[str, Mapping[str, Array]]  # (k/y) dy/dk
    ranking: Mapping[str, Mapping[str, float]]  # the most influential first
    collinear: tuple[Group, ...]
    sampling_times: tuple[Sample, ...]
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    samples: int = 0  # the points of the range at which the model was solved
    range_ranking: Mapping[str, Mapping[str, Spread]] = field(default_factory=dict)  # by falling mean

    def _gallery(self) -> Gallery:
        return {"curves": lambda labels, _: self._figure(labels)}

    def _figure(self, labels: Labels) -> "Figure":
        """The first unknown of each ranking, and the others that have an effect here or over the range."""
        from lepisme.rendering.sensitivity_plots import Influence, sensitivity_figure

        rankings: dict[str, list[Influence]] = {observable: [] for observable in self.ranking}
        for observable, shown in rankings.items():
            for name, influence in self.ranking[observable].items():
                spread = self.range_ranking.get(observable, {}).get(name)
                if not shown or influence > INERT or (spread and spread.mean > INERT):
                    over_range = None if spread is None else (spread.mean, spread.low, spread.high)
                    shown.append(Influence(name, self.relative[observable][name], influence, over_range))
        best_times = {sample.time for sample in self.sampling_times}
        return sensitivity_figure(
            rankings, self.unknown, self.times, len(set(self.experiments)) or 1, best_times, labels
        )

    def __str__(self) -> str:
        rows = [["Name", "Fitted value" if self.fitted else "Value", *(["Range"] if self.ranges else [])]]
        for name, value in self.parameters.items():
            ends = [" to ".join(number(end, 3) for end in self.ranges[name])] if self.ranges else []
            rows.append([name, number(value), *ends])
        return report(self, columns(rows), columns(list(_ranks(self))), labelled(list(findings(self))))


def sensitivity_result(
    problem: Problem, found: Sensitivities, times: Array, *, fitted: bool, points: int | None = None
) -> Sensitivity:
    """All that one point tells, with `points` sampling times."""
    names, proportional, notes = problem.names, proportional_noise(problem), []
    influence, weighted = found.influence(proportional), found.weighted(proportional)
    zero = found.point == 0
    inert = (influence.max(axis=0) <= INERT) & ~(zero & weighted.any(axis=(0, 1)))
    weighted[..., inert] = 0
    if zero.any():
        notes.append(f"At a value of 0, a relative change is no change: {listing(np.array(names)[zero])}.")
    if inert.any():
        notes.append(f"No observable moves with {listing(np.array(names)[inert])} at these times.")
    observables = list(problem.model.observables)
    undefined = ~np.isfinite(found.absolute).all(axis=(0, 2)) | ~np.isfinite(found.values).all(axis=0)
    if undefined.any():
        notes.append(
            f"Undefined at some times, which count for nothing: {listing(np.array(observables)[undefined])}."
        )
    labels = tuple(e.name for e in problem.experiments for _ in times) if problem.experiments[1:] else ()
    every = np.tile(times, len(problem.experiments))
    rows, rank = best_rows(weighted, points)
    if rank < (~inert).sum():
        notes.append(f"These times inform only {counted(rank, 'combination')} of the {len(names)} unknowns.")
    if len(rows) * len(observables) < rank:
        notes.append("So few sampling times cannot determine the unknowns: ask for more with --points.")

    def by_name(array: Array) -> dict[str, dict[str, Array]]:
        return {y: dict(zip(names, array[:, column].T, strict=True)) for column, y in enumerate(observables)}

    groups = collinear_groups(weighted.reshape(-1, len(names)))
    return Sensitivity(
        **premises(problem, tuple(notes)),
        parameters=dict(zip(names, found.point.tolist(), strict=True)),
        fitted=fitted,
        times=every,
        experiments=labels,
        values=dict(zip(observables, found.values.T, strict=True)),
        sensitivities=by_name(found.absolute),
        relative=by_name(found.relative),
        ranking={
            y: {names[k]: float(row[k]) for k in _falling(row)}
            for y, row in zip(observables, influence, strict=True)
        },
        collinear=tuple(Group(tuple(names[k] for k in group), index) for group, index in groups),
        sampling_times=tuple(Sample(float(every[row]), labels[row] if labels else None) for row in rows),
    )


def spreads(problem: Problem, influences: Sequence[Array]) -> dict[str, dict[str, Spread]]:
    """The ranking over a range, from the influences at points of it."""
    means, (lows, highs) = np.mean(influences, axis=0), np.quantile(influences, [0.05, 0.95], axis=0)
    return {
        name: {
            problem.names[k]: Spread(float(means[y, k]), float(lows[y, k]), float(highs[y, k]))
            for k in _falling(means[y])
        }
        for y, name in enumerate(problem.model.observables)
    }


def findings(result: Sensitivity) -> Iterator[Fact]:
    """The lines under the ranking."""
    yield "Influence", "the change of the observable in %, for a change of 1% (root mean square over time)"
    if result.samples:
        yield "Range", f"the mean influence at {counted(result.samples, 'point')}, with its rank"
    groups = [
        f"{', '.join(g.names)} ({f'index {g.index:.0f}' if math.isfinite(g.index) else 'exactly'})"
        for g in result.collinear[:_MOST_GROUPS]
    ]
    if len(result.collinear) > _MOST_GROUPS:
        groups.append(f"and {counted(len(result.collinear) - _MOST_GROUPS, 'more group')}")
    for place, line in enumerate(groups or ["no unknowns can stand in for one another"]):
        yield "" if place else "Collinear", line
    yield (
        "Best times",
        [number(s.time) + (f" in {s.experiment}" if s.experiment else "") for s in result.sampling_times],
    )


def _falling(values: Array) -> list[int]:
    return list(np.argsort(-values, kind="stable").tolist())


def _ranks(result: Sensitivity) -> Iterator[list[str]]:
    wide = bool(result.range_ranking)
    yield ["Observable", "Name", "Influence", *(["Over the range", "5% to 95%"] if wide else [])]
    for observable, ranking in result.ranking.items():
        ranks = {name: rank for rank, name in enumerate(result.range_ranking.get(observable, ()), 1)}
        for place, (name, influence) in enumerate(list(ranking.items())[:_MOST_ROWS]):
            row = ["" if place else observable, name, _shown(influence)]
            if wide:
                spread = result.range_ranking[observable][name]
                if place and max(influence, spread.mean) <= INERT:
                    continue
                row += [
                    f"{_shown(spread.mean)} ({ranks[name]})",
                    f"{_shown(spread.low)} to {_shown(spread.high)}",
                ]
            yield row
        if len(ranking) > _MOST_ROWS:
            yield ["", f"and {len(ranking) - _MOST_ROWS} more", *[""] * (3 if wide else 1)]


def _shown(influence: float) -> str:
    return number(influence if influence > INERT else 0, 3)
