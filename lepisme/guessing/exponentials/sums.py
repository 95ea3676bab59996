"""Sums of exponentials with shared rates, fitted without a start.

The amplitudes are projected out (Golub and Pereyra 1973, with Kaufman's Jacobian), which leaves a search in
the rates alone. It starts from peeling (Comyn 1970), from a matrix pencil (Hua and Sarkar 1990), which also
finds oscillations, and from rates spread over the times. Time runs from 0 to 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.guessing.candidates import alike
from lepisme.optimisers.levenberg_marquardt import LevenbergMarquardt
from lepisme.runtime.budget import Budget

Poles = NDArray[np.complex128]
_SLOWEST, _GROWTH = 1e-4, 30.0  # bounds on a rate of decay, and of growth
_TRIALS = 10  # rates tried for each term that is peeled
_PENCIL = 120  # evenly spaced samples, at most


@dataclass(frozen=True, eq=False)
class Signal:
    """Weighted measurements of a sum of exponentials and a polynomial of `powers` terms.

    After several doses a measurement adds up the curve at several times, each multiplied by an amount.
    """

    times: Array
    values: Array
    weights: Array
    powers: int
    amounts: Array | None = None  # by time
    firsts: NDArray[np.intp] | None = None  # by measurement, its first time. Each has at least one.

    def measured(self, columns: Array) -> Array:
        """Functions of the times as weighted measurements."""
        if self.amounts is not None and self.firsts is not None:
            columns = np.add.reduceat(columns * self.amounts[:, None], self.firsts)
        return columns * self.weights[:, None]


@dataclass(frozen=True, eq=False)
class Sum:
    """A fit of all the signals."""

    poles: Poles  # the exponents; complex ones are there with their conjugates
    derivatives: list[Array]  # of each signal at time 0, from order 0, as many as it has terms


class _Projection:
    """The residuals at the best amplitudes. A point is: real decays, pairs' decays, frequencies."""

    def __init__(self, signals: Sequence[Signal], pairs: int) -> None:
        self._signals, self.pairs = signals, pairs

    def poles(self, point: Array) -> Poles:
        real = len(point) - 2 * self.pairs
        upper = 1j * point[real + self.pairs :] - point[real : real + self.pairs]
        return np.concatenate([-point[:real], upper, upper.conj()])

    def _terms(self, values: Poles) -> Array:
        """Real terms from one column for each pole: cosines for the upper ones, sines for the lower."""
        split = values.shape[1] - self.pairs
        return np.hstack([values[:, :split].real, -values[:, split:].imag])

    def _solve(self, signal: Signal, poles: Poles) -> tuple[Array, Array, Array]:
        """The terms, an orthonormal basis of their span as they are measured, and their amplitudes."""
        times = signal.times[:, None]
        terms = np.exp(times * poles.real) if not self.pairs else self._terms(np.exp(times * poles))
        if signal.powers:
            terms = np.hstack([terms, times ** np.arange(signal.powers)])
        measured = signal.measured(terms)
        norms = np.sqrt(np.einsum("ij,ij->j", measured, measured)) + 1e-150
        left, values, right = np.linalg.svd(measured / norms, full_matrices=False)
        rank = np.count_nonzero(values > 1e-10)
        left = left[:, :rank]
        return terms, left, ((signal.values * signal.weights) @ left / values[:rank]) @ right[:rank] / norms

    def __call__(self, point: Array) -> tuple[Array, Array]:
        poles, count = self.poles(point), len(point)
        cosines, sines = slice(count - 2 * self.pairs, count - self.pairs), slice(count - self.pairs, count)
        residuals, jacobians = [], []
        for signal in self._signals:
            terms, basis, amplitudes = self._solve(signal, poles)
            derivatives = -terms[:, :count] * amplitudes[:count]
            if self.pairs:
                derivatives[:, cosines] += derivatives[:, sines]
                derivatives[:, sines] = (
                    terms[:, cosines] * amplitudes[sines] - terms[:, sines] * amplitudes[cosines]
                )
            derivatives, targets = (
                signal.measured(derivatives * signal.times[:, None]),
                signal.values * signal.weights,
            )
            residuals.append(basis @ (targets @ basis) - targets)
            jacobians.append(derivatives - basis @ (basis.T @ derivatives))
        return np.concatenate(residuals), np.concatenate(jacobians)

    def sum(self, point: Array) -> Sum:
        poles, derivatives = self.poles(point), []
        for signal in self._signals:
            orders = np.arange(len(poles) + signal.powers)
            monomials = np.diag(np.cumprod(np.maximum(orders, 1)))[:, : signal.powers]
            terms = np.hstack([self._terms(poles ** orders[:, None]), monomials])
            derivatives.append(terms @ self._solve(signal, poles)[2])
        return Sum(poles, derivatives)


def fit_sums(signals: Sequence[Signal], order: int, budget: Budget, *, decaying: bool) -> list[Sum]:
    """The best distinct sums of `order` exponentials, best first. If `decaying`, no real term may grow."""
    times = np.unique(np.concatenate([[0], *(signal.times for signal in signals)]))
    fastest = 8 / max(times[1], 1e-12)
    floor = 1e-18 * sum(float(np.sum((s.values * s.weights) ** 2)) for s in signals)

    def descend(start: Array, pairs: int, evaluations: int, gain: float) -> LevenbergMarquardt:
        real = np.arange(len(start)) < len(start) - 2 * pairs
        lower, upper = np.where(real & decaying, _SLOWEST, -_GROWTH), np.full(len(start), fastest)
        lower[len(start) - pairs :], upper[len(start) - pairs :] = _SLOWEST, np.inf
        search = LevenbergMarquardt(_Projection(signals, pairs), start, lower, upper)
        search.run(evaluations, gain, floor)
        return search

    # Peeling: the term that explains most of what is left is added, and the earlier ones are corrected.
    trials = np.geomspace(0.2, fastest / 4, _TRIALS)
    trials = trials if decaying else np.append(trials, [-0.5, -3, -10])
    peeled = np.zeros(0)
    for _ in range(order):
        if budget.expired:
            return []
        projection, starts = _Projection(signals, 0), [np.append(peeled, rate) for rate in trials]
        best = min(starts, key=lambda start: float(np.sum(projection(start)[0] ** 2)))
        peeled = descend(best, 0, 3, 1e-2).point
    spread = np.geomspace(0.5, fastest / 4, 2 * order + 1)[1::2]
    searches = [
        (descend(start, pairs, 25, 1e-3), pairs)
        for start, pairs in [(peeled, 0), (spread, 0), *_pencil(signals, order, decaying)]
        if not budget.expired
    ]
    sums: list[Sum] = []
    for search, pairs in sorted(searches, key=lambda entry: entry[0].cost):
        found = _Projection(signals, pairs).sum(search.point)
        if not any(alike(np.sort(abs(found.poles)), np.sort(abs(other.poles)), 0.1) for other in sums):
            sums.append(found)
    return sums


def _pencil(signals: Sequence[Signal], order: int, decaying: bool) -> list[tuple[Array, int]]:
    """A start and its count of pairs, from the shift that keeps the span of evenly spaced windows."""
    if any(signal.amounts is not None for signal in signals):
        return []
    longest = max(signals, key=lambda signal: len(signal.times)).times
    step = (longest[-1] - longest[0]) / max(min(len(np.unique(longest)), _PENCIL) - 1, 2 * order + 2)
    if not step > 0:
        return []
    width = max(order + 1, round((longest[-1] - longest[0]) / step) // 3)
    windows = [np.zeros((0, width))]
    for signal in signals:
        grid = signal.times[0] + step * np.arange(min(int(np.ptp(signal.times) / step + 1e-6) + 1, _PENCIL))
        samples = np.diff(np.interp(grid, signal.times, signal.values), signal.powers)
        if len(samples) >= width:
            windows.append(sliding_window_view(samples * np.median(signal.weights), width))
    if sum(map(len, windows)) < order:
        return []
    basis = np.linalg.svd(np.concatenate(windows), full_matrices=False)[2][:order].T
    shifts = np.linalg.eigvals(np.linalg.lstsq(basis[:-1], basis[1:], rcond=None)[0])
    decays = -np.log(np.abs(shifts) + 1e-30) / step
    real, upper = decays[shifts.imag == 0], shifts.imag > 0
    start = [np.abs(real) if decaying else real, decays[upper], np.angle(shifts[upper]) / step]
    return [(np.concatenate(start), int(upper.sum()))]
