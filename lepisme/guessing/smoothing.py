"""Smooth curves through the data between jumps, with their derivatives and the uncertainty of those."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import comb
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.guessing.splines import Basis
from lepisme.problem.data import Experiment, Series
from lepisme.problem.likelihood import Noise, noise_shape
from lepisme.problem.problem import Problem
from lepisme.simulation.trajectory import signal_at

_MOST_POINTS = 400  # longer series are thinned: the smoothers' cost then stops growing
_RATIOS = 10.0 ** np.arange(-2, 13, 0.125)  # of signal to noise, over which the evidence is maximised

_MOST_STRETCHES = 12  # a start gains little from more, and each costs a smoothing


@dataclass(frozen=True)
class Points:
    """Measurements at distinct times."""

    times: Array
    values: Array
    deviations: Array
    calibrated: bool  # whether the deviations are true ones, and not only in proportion


@dataclass(frozen=True)
class Curve:
    """A function of time, with independent unit-variance modes of error around it."""

    # For some times and a highest order: (order, time, 1 + mode), the curve itself coming first.
    derivatives: Callable[[Array, int], Array]
    logarithmic: bool = False  # the above is then the curve's logarithm

    def jets(self, times: Array, order: int, shift: Array | None = None) -> Array:
        """The derivatives up to an order, laid out as in `derivatives`."""
        return self.shifted(self.derivatives(times, order), shift)

    def shifted(self, derivatives: Array, shift: Array | None) -> Array:
        """The jets of the curve moved by some of each mode, given the result of `derivatives`."""
        jets = derivatives.copy()
        if shift is not None:
            jets[:, :, 0] += jets[:, :, 1:] @ shift
        if not self.logarithmic:
            return jets
        logs, jets = jets, np.empty_like(jets)
        jets[0, :, 0] = np.exp(logs[0, :, 0])
        for n in range(len(jets)):  # Leibniz's rule, on y' = y (log y)' and on dy = y d(log y)
            if n:
                jets[n, :, 0] = sum(
                    comb(n - 1, k) * logs[k + 1, :, 0] * jets[n - 1 - k, :, 0] for k in range(n)
                )
            jets[n, :, 1:] = sum(comb(n, k) * logs[k, :, 1:] * jets[n - k, :, :1] for k in range(n + 1))
        return jets


Smoother: TypeAlias = Callable[[Points], Curve | None]


def points_of(series: Series, noise: Noise) -> Points:
    """Merge the replicates of a series into their weighted means."""
    shape, calibrated = noise_shape(series, noise), series.deviations is not None and series.calibrated
    times, groups = np.unique(series.times, return_inverse=True)
    return _merged(Points(series.times, series.values, shape, calibrated), groups, times)


def _merged(points: Points, groups: NDArray[np.intp], times: Array | None = None) -> Points:
    unit = points.deviations.max()
    weights = (unit / points.deviations) ** 2
    totals = np.bincount(groups, weights)
    if times is None:
        times = np.bincount(groups, weights * points.times) / totals
    values = np.bincount(groups, weights * points.values) / totals
    return Points(times, values, unit / np.sqrt(totals), points.calibrated)


def _thinned(points: Points) -> Points:
    count = len(points.times)
    return points if count <= _MOST_POINTS else _merged(points, np.arange(count) * _MOST_POINTS // count)


def _spread(count: int) -> NDArray[np.intp]:
    """The indices of as many points as a spline is passed through."""
    return np.linspace(0, count - 1, min(count, _MOST_POINTS)).round().astype(np.intp)


def interpolating_spline(points: Points) -> Curve | None:
    """A spline of degree 7 through the points, for measurements without noise.

    Its error is taken as its distance to the spline of degree 5, with a random sign at each point.
    """
    kept = _spread(len(points.times))
    if len(kept) < 4:
        return None
    start, span = points.times[0], points.times[-1] - points.times[0]
    nodes, values = (points.times[kept] - start) / span, points.values[kept]
    degree = min(7, len(kept) - 1)
    bases, middles = [Basis.through(nodes, k) for k in (degree, degree - 2)], (nodes[1:] + nodes[:-1]) / 2
    fine, coarse = (basis(middles)[0] @ basis.interpolating(nodes, values) for basis in bases)
    gaps = np.interp(nodes, middles, np.abs(fine - coarse)) + 1e-13 * np.abs(values).max()
    # Points far apart err independently enough to share a mode, which keeps the modes few.
    modes = np.equal.outer(np.arange(len(kept)) % 24, np.arange(min(len(kept), 24))) * gaps[:, None]
    return _spline(bases[0], bases[0].interpolating(nodes, np.column_stack([values, modes])), start, span)


def _spline(basis: Basis, coefficients: Array, start: float, span: float) -> Curve:
    def derivatives(times: Array, order: int) -> Array:
        units = span ** np.arange(order + 1.0)
        return np.asarray(basis((times - start) / span, order) @ coefficients / units[:, None, None])

    return Curve(derivatives)


def _posterior(features: Array, points: Points) -> tuple[float, Array]:
    """Bayesian regression on features with independent coefficients, whose prior size the data choose.

    Gives the logarithm of the evidence, and the coefficients as a column followed by their modes of error.
    """
    targets, design = points.values / points.deviations, features / points.deviations[:, None]
    count, power = len(targets), float(targets @ targets)
    # The normal equations are several times quicker, but resolve no noise under a millionth of the signal.
    for quick in (True, False) if count > max(design.shape[1], 40) else (False,):
        if quick:
            squares, vectors = np.linalg.eigh(design.T @ design)
            kept = squares > 1e-14 * squares[-1]
            values, right = np.sqrt(squares[kept]), vectors.T[kept]
            along = right @ (targets @ design) / values
            rest = max(power - float(along @ along), 0)
        else:
            left, values, right = np.linalg.svd(design, full_matrices=False)
            along = targets @ left
            rest = float(np.sum((targets - left @ along) ** 2))
        ratios = _RATIOS[_RATIOS <= 1e6] if quick else _RATIOS
        ratios = (ratios / values.max())[:, None]
        variances = 1 + ratios**2 * values**2
        misfits = 1 / variances @ along**2 + (rest + 1e-28 * power + 1e-300)
        losses = np.log(variances).sum(axis=1) + (misfits if points.calibrated else count * np.log(misfits))
        best = int(np.argmin(losses))
        if _RATIOS[best] < 1e6 and misfits[best] > 1e-9 * power:
            break
    level = 1.0 if points.calibrated else np.sqrt(misfits[best] / count)
    spread = ratios[best] / np.sqrt(variances[best])
    mean = (along * values * spread**2) @ right
    return -float(losses[best]) / 2, np.column_stack([mean, right.T * (level * spread)])


def penalised_spline(points: Points) -> Curve | None:
    """A spline of degree 7 whose coefficients' fourth differences are penalised (Eilers and Marx 1996).

    The knots follow the measurements, so that it suits times that crowd at the start.
    """
    points = _thinned(points)
    count, degree, order = len(points.times), 7, 4
    if count < 6:
        return None
    start, span = points.times[0], points.times[-1] - points.times[0]
    nodes = (points.times - start) / span
    inner = np.interp(np.linspace(0, count - 1, min(count, max(30, count // 3), 80)), np.arange(count), nodes)
    outside = np.arange(1, degree + 1)
    knots = np.concatenate([-inner[1] * outside[::-1], inner, 1 + (1 - inner[-2]) * outside])
    size = len(basis := Basis(knots, degree))
    walk = np.eye(size)[:, order:]
    for _ in range(order):
        walk = np.cumsum(walk, axis=0)
    trend = np.linalg.qr(np.vander(np.linspace(-1, 1, size), order))[0]
    walk -= trend @ (trend.T @ walk)
    prior = np.column_stack([30 * np.linalg.norm(walk) * trend, walk])
    _, coefficients = _posterior(basis(nodes)[0] @ prior, points)
    return _spline(basis, prior @ coefficients, start, span)


def gaussian_process(points: Points) -> Curve | None:
    """A Gaussian process with a squared-exponential kernel, whose length the evidence chooses.

    The kernel is expanded in sines and cosines over a period well beyond the data, so that the cost grows
    with the curve's detail, and not with the cube of the number of measurements.
    """
    points = _thinned(points)
    count = len(points.times)
    if count < 4:
        return None
    start, span = points.times[0], points.times[-1] - points.times[0]
    nodes = (points.times - start) / span

    def spectrum(length: float) -> tuple[Array, Array]:
        frequencies = np.arange(0, 7 / length, 2 * np.pi / (1 + 6 * length))
        amplitudes = np.exp(-((frequencies * length) ** 2) / 4)
        amplitudes[0] *= 2  # room for the curve's mean level
        return frequencies, amplitudes

    def features(at: Array, frequencies: Array, amplitudes: Array, order: int) -> Array:
        waves = np.vander(np.exp(1j * frequencies[1] * at), len(frequencies), increasing=True)
        stack = waves * (amplitudes * (1j * frequencies / span) ** np.arange(order + 1)[:, None, None])
        return np.concatenate([stack.real, stack.imag[:, :, 1:]], axis=2)

    # Short lengths cost the most, so the scan starts long and stops once it is clearly past the best.
    trials: list[tuple[float, float, Array]] = []
    length = 1.0
    while length > max(1.2 / count, 0.012):
        evidence, coefficients = _posterior(features(nodes, *spectrum(length), 0)[0], points)
        trials.append((evidence, length, coefficients))
        if evidence < max(trial[0] for trial in trials) - 6:
            break
        length /= 1.6
    _, length, coefficients = max(trials, key=lambda trial: trial[0])
    return Curve(
        lambda times, order: features((times - start) / span, *spectrum(length), order) @ coefficients
    )


def on_logarithms(smoother: Smoother) -> Smoother:
    """The same smoother on log y, for positive measurements. Growth and decay are then nearly straight."""

    def smooth(points: Points) -> Curve | None:
        if not (points.values > 0).all() or (points.calibrated and (points.values < points.deviations).any()):
            return None
        logs = np.log(points.values)
        centre = logs.mean()  # so that the result does not depend on the units
        curve = smoother(replace(points, values=logs - centre, deviations=points.deviations / points.values))
        if curve is None:
            return None

        def derivatives(times: Array, order: int) -> Array:
            result = curve.derivatives(times, order)
            result[0, :, 0] += centre
            return result

        return Curve(derivatives, logarithmic=True)

    return smooth


@dataclass(frozen=True)
class Stretch:
    """The measurements of one experiment between two jumps."""

    experiment: Experiment
    first: bool  # whether the initial values hold at its start
    points: Mapping[str, Points]
    inputs: Mapping[str, Curve]


@dataclass(frozen=True)
class Smoothed:
    """A stretch, with a curve for each input and for each observable that has enough measurements."""

    stretch: Stretch
    curves: Mapping[str, Curve]


def stretches_of(problem: Problem, openings: Collection[Experiment] | None = None) -> list[Stretch]:
    """Cut the experiments at the jumps of their inputs, and keep the parts with the most measurements.

    `openings` are the experiments that begin with the initial values; by default, all.
    """
    found = []
    for experiment in problem.experiments:
        jumps = sorted({time for signal in experiment.inputs.values() for time in _jumps(signal)})
        edges = [problem.t0, *(time for time in jumps if time > problem.t0), np.inf]
        for start, stop in pairwise(edges):
            inside = {name: series.between(start, stop) for name, series in experiment.measurements.items()}
            points = {
                name: points_of(s, problem.likelihood.noise) for name, s in inside.items() if len(s.times)
            }
            inputs = {name: _input_curve(signal, start, stop) for name, signal in experiment.inputs.items()}
            first = start == problem.t0 and (openings is None or experiment in openings)
            found.append(Stretch(experiment, first, points, inputs))
    sizes = [-sum(len(points.times) for points in stretch.points.values()) for stretch in found]
    return [found[index] for index in sorted(np.argsort(sizes, kind="stable")[:_MOST_STRETCHES])]


def smooth(stretches: Sequence[Stretch], smoothers: Sequence[Smoother]) -> list[Smoothed]:
    """Give each series the curve of the first smoother that takes it."""
    smoothed = []
    for stretch in stretches:
        curves = dict(stretch.inputs)
        for name, points in stretch.points.items():
            if curve := next(filter(None, (smoother(points) for smoother in smoothers)), None):
                curves[name] = curve
        smoothed.append(Smoothed(stretch, curves))
    return smoothed


def _jumps(signal: Series) -> list[float]:
    """The times at which an input jumps, and the two ends of each ramp that joins two plateaus."""
    moving = np.diff(signal.values) != 0
    still = np.concatenate([[False], ~moving, [False]])
    steps = moving & ((np.diff(signal.times) == 0) | (still[:-2] & still[2:]))
    return [*signal.times[:-1][steps].tolist(), *signal.times[1:][steps].tolist()]


def _input_curve(signal: Series, start: float, stop: float) -> Curve:
    """An input has no error. Where it is finely sampled, a spline gives its higher derivatives."""
    inside = signal.between(start, stop)
    knots, last = np.unique(inside.times[::-1], return_index=True)
    if len(knots) >= 8:
        kept = _spread(len(knots))
        basis = Basis.through(knots[kept], 5)
        coefficients = basis.interpolating(knots[kept], inside.values[::-1][last[kept], None])
        return Curve(lambda at, order: basis(np.clip(at, *knots[[0, -1]]), order) @ coefficients)

    def lines(times: Array, order: int) -> Array:
        return np.stack([*signal_at(signal, times), *np.zeros((order, len(times)))])[: order + 1, :, None]

    return Curve(lines)
