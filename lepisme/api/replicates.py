"""Simulated data: draws of the random effects, and of the errors about the curves that these give."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from lepisme.arrays import Array
from lepisme.errors import InputError, NoAnswerError, listing
from lepisme.objectives.counts import Counts
from lepisme.objectives.distributions import Arguments
from lepisme.objectives.noise import DISTRIBUTIONS
from lepisme.problem.data import Experiment, Series
from lepisme.problem.distributions import ERROR_MODELS, Density, RandomEffects, check_arguments
from lepisme.problem.expressions import substitute
from lepisme.problem.model import is_initial
from lepisme.problem.problem import Problem
from lepisme.problem.stochastic.covariates import check_constant_columns
from lepisme.simulation.simulator import times_of
from lepisme.simulation.variants import Variants

_OUTSIDE = 1e-6  # of the largest value: how far the integrator may leave a value outside what is possible


class Replicates:
    """What is drawn for a problem at some times.

    Its own `problem` is the one to solve: it also observes the arguments of the error models, and has an
    input for each effect that changes during an experiment.
    """

    def __init__(self, problem: Problem, times: Array | None, varied: Sequence[str]) -> None:
        model = self._model = problem.model
        self._times = [times_of(experiment, times) for experiment in problem.experiments]
        self._groups = [group for group in model.random if group.covariances]
        _check(problem, self._groups, varied)
        self._occasions = {
            (group.place, index): _occasions(group, experiment, self._times[index])
            for group in self._groups
            for index, experiment in enumerate(problem.experiments)
        }
        self._changing = [
            name
            for group in self._groups
            if any(len(self._occasions[group.place, i].times) > 1 for i in range(len(problem.experiments)))
            for name in group.names
        ]
        self.constants = [n for group in self._groups for n in group.names if n not in self._changing]
        arguments = {
            _argument(name, index): substitute(formula, {name: model.observables[name]})
            for name, density in model.noise.items()
            for index, formula in enumerate(density.arguments)
        }
        solved = replace(
            model,
            observables={**model.observables, **arguments},
            definitions={n: f for n, f in model.definitions.items() if n not in self._changing},
            inputs=(*model.inputs, *self._changing),
        )
        self.problem = replace(problem, model=solved)
        self._check_changing()

    @property
    def warnings(self) -> list[str]:
        """What is not drawn."""
        model, found = self._model, []
        given = {name for group in self._groups for name, other in group.covariances if name == other}
        if fixed := [name for name in model.effects if name not in given]:
            found.append(f"No variance is given for {listing(fixed)}: 0 in every replicate.")
        if model.noise and (exact := [name for name in model.observables if name not in model.noise]):
            found.append(f"No error model is given for {listing(exact)}: shown without noise.")
        return found

    def _check_changing(self) -> None:
        model = self._model
        fixed = [name for name in model.definitions if is_initial(name)]
        fixed += [name for requirement in model.requirements for name in model.reach([requirement.condition])]
        fixed += [name for dosing in model.dosing for name in model.reach(dosing.formulas)]
        for group in self._groups:
            for name in set(self._changing) & set(group.names) & model.reach(fixed):
                cause = (
                    f'"{name}" changes in time, but an initial value, a schedule, a dosing or a block uses it'
                )
                raise InputError(group.place, cause, f'Leave out "per {group.per}", or use it only in rates.')

    def draw(
        self, count: int, seed: int, varied: Mapping[str, Array], solve: Variants
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """The observables and the effects, by replicate, then variant, then experiment, then time.

        Each experiment has its own effects, as a subject would. The variants share them.
        """
        model, experiments = self._model, self.problem.experiments
        first, *streams = np.random.default_rng(seed).spawn(1 + len(model.observables))
        runs, effects, variants = [], [], len(next(iter(varied.values()), [0]))
        for _ in range(count if self._groups else 1):
            drawn = [self._effects(index, first) for index in range(len(experiments))]
            tables = []
            for experiment, signals in zip(experiments, drawn, strict=True):
                inputs = {**experiment.inputs, **{name: _steps(signals[name]) for name in self._changing}}
                values = {name: np.full(variants, signals[name].values[0]) for name in self.constants}
                table = solve({**varied, **values}, [replace(experiment, inputs=inputs)]).values
                tables.append(table.reshape(variants, len(table) // variants, table.shape[1]))
            runs.append(np.concatenate(tables, axis=1).reshape(-1, table.shape[1]))
            effects += [
                {name: _held(s, times) for name, s in signals.items()}
                for signals, times in zip(drawn, self._times, strict=True)
            ] * variants
        table = np.tile(np.concatenate(runs), (1 if self._groups else count, 1))
        columns = dict(zip(self.problem.model.observables, table.T, strict=True))
        observed = {name: columns[name] for name in model.observables}
        for name, random in zip(model.observables, streams, strict=True):
            if density := model.noise.get(name):
                arguments = [columns[_argument(name, index)] for index in range(len(density.arguments))]
                observed[name] = _with_errors(name, density, observed[name], arguments, random)
        return observed, {name: np.concatenate([own[name] for own in effects]) for name in effects[0]}

    def _effects(self, experiment: int, random: np.random.Generator) -> dict[str, Series]:
        """Each effect's value from the start of each occasion."""
        found: dict[str, Series] = {}
        for group in self._groups:
            occasions = self._occasions[group.place, experiment]
            labels, index = np.unique(occasions.values, return_inverse=True)
            covariance = np.nan_to_num(group.matrix)
            draws = random.multivariate_normal(
                np.zeros(len(covariance)), covariance, len(labels), check_valid="ignore", method="eigh"
            )
            found |= {
                n: Series(occasions.times, own) for n, own in zip(group.names, draws[index].T, strict=True)
            }
        return found


def _argument(observable: str, index: int) -> str:
    return f"argument({observable}, {index})"


def _check(problem: Problem, groups: Sequence[RandomEffects], varied: Sequence[str]) -> None:
    model = problem.model
    if not (groups or model.noise):
        cause = "there is nothing to draw: the model has no error model, and no random effect with a variance"
        raise InputError(
            "--replicates", cause, "Add a line such as noise y: normal(0.1), or random eta = 0.09."
        )
    if "replicate" in (*model.observables, *varied):
        raise InputError("--replicates", 'two columns would be named "replicate"', "Rename the model's.")
    needed = model.reach(model.noise_formulas)
    check_constant_columns(problem.experiments, needed)
    for experiment in problem.experiments:
        for name in (name for group in groups for name in group.names if name in experiment.settings):
            raise InputError(
                experiment.place, f'the data set "{name}", which is to be drawn', "Remove its column."
            )
        for observable, density in model.noise.items():
            used = model.reach(substitute(formula, {observable: 0.0}) for formula in density.arguments)
            own = [experiment.own(name) for name in sorted(used) if name not in experiment.settings]
            lacking = [n for n in own if model.parameters.get(n, 0) is None and n[:-3] not in model.steady]
            lacking += [name for name in model.inputs if name in used and name not in experiment.inputs]
            if lacking:
                remedy = f"Use --known, as in --known '{lacking[0]}=0.1'."
                raise InputError(density.place, f"no value is given for {listing(lacking)}", remedy)


def _occasions(group: RandomEffects, experiment: Experiment, times: Array) -> Series:
    """The value of a statement's column, at each time at which it changes."""
    if group.per in (None, "experiment"):
        return Series(np.zeros(1), np.zeros(1))
    if group.per in ("time", "t"):
        return Series(np.unique(times), np.unique(times))
    if (column := experiment.occasions.get(group.per or "")) is None:
        remedy = f'Give a table with a column of numbers "{group.per}", or write "per time".'
        raise InputError(group.place, f'nothing says when "{group.per}" changes', remedy)
    changes = np.append(True, np.diff(column.values) != 0)
    return Series(column.times[changes], column.values[changes])


def _steps(signal: Series) -> Series:
    """An input that keeps each value until the next."""
    return Series(np.repeat(signal.times, 2)[1:], np.repeat(signal.values, 2)[:-1])


def _held(signal: Series, times: Array) -> Array:
    return signal.values[np.maximum(np.searchsorted(signal.times, times, side="right") - 1, 0)]


def _with_errors(
    name: str, density: Density, y: Array, arguments: Sequence[Array], random: np.random.Generator
) -> Array:
    """A measurement for each value. One that is not finite stays as it is."""
    logged, defined = density.name == "lognormal", np.isfinite([y, *arguments]).all(axis=0)
    distribution = DISTRIBUTIONS["normal" if logged else density.name]
    drawn, y = np.where(np.isfinite(y), np.nan, y), y[defined]
    sigma, df = (*(argument[defined] for argument in arguments), np.ones(len(y)), np.ones(len(y)))[:2]
    counts, margin = isinstance(distribution, Counts), _OUTSIDE * np.abs(y).max(initial=1e-6)
    # An error of no size is no fault here, and the integrator may leave it a little under that.
    vanishes = (sigma <= 0) & (sigma >= -_OUTSIDE * sigma.max(initial=0)) & (not counts)
    faulty = (sigma <= 0) & ~vanishes | (df <= 0) | (density.name == "binomial") & (sigma % 1 != 0)
    for own in np.unique(np.column_stack([np.where(vanishes, 1, sigma), df])[faulty], axis=0).tolist():
        check_arguments(density, ERROR_MODELS, own[: len(arguments)])
    outside = (y < -margin) & (counts or logged) | (density.name == "binomial") & (y > sigma + margin)
    if outside.any():
        raise NoAnswerError(
            f'{density.place}: "{name}" reaches {y[outside.argmax()]:g}, which is not possible under '
            f"{density.name}. Check the observable and the values."
        )
    with np.errstate(divide="ignore"):
        centre = np.log(np.maximum(y, 0)) if logged else y
    values = distribution.draw(Arguments(centre, np.maximum(sigma, 0), df), random)
    drawn[defined] = np.exp(values) if logged else values
    return drawn
