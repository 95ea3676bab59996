"""Constants of which each experiment has its own, such as `A(0)[low]` for `A(0)`."""

import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from lepisme.errors import InputError, listing, suggest
from lepisme.problem.data import Experiment
from lepisme.problem.evaluate import constant_values
from lepisme.problem.expressions import Number, exact
from lepisme.problem.model import Model, own_name, shared_name
from lepisme.problem.names import readable

T = TypeVar("T")


@dataclass(frozen=True)
class Separated:
    """A model that has a parameter for each experiment's own constant, and experiments that use them."""

    model: Model
    experiments: tuple[Experiment, ...]
    own: Mapping[str, list[str]]  # by the name that the formulas use
    inherited: tuple[str, ...] = ()  # those to which the model's text gives no value of their own

    def names(self, names: Iterable[str], place: str) -> list[str]:
        """Some names, with each of those that are per experiment replaced by the experiments' own."""
        found = [own for name in names for own in self.own.get(name, [name])]
        for name in (name for name in found if name != shared_name(name) and name not in self.model.names):
            if (shared := shared_name(name)) not in self.own:
                raise _not_separate(shared, place)
            raise InputError(place, f'no experiment has "{name}"', suggest(name, self.own[shared]))
        return list(dict.fromkeys(found))

    def values(self, values: Mapping[str, T], place: str) -> dict[str, T]:
        """As `names`, for names with values. A value for one experiment wins over that for all."""
        general_first = sorted(values, key=lambda name: name not in self.own)
        return {own: values[name] for name in general_first for own in self.names([name], place)}


def labelled_experiments(model: Model) -> tuple[Experiment, ...]:
    """The experiments that a model gives values for, to stand in for data."""
    labels = {name[len(shared_name(name)) + 1 : -1]: None for name in model.parameters if name[-1] == "]"}
    return tuple(Experiment(label, place=model.source, label=label) for label in labels)


def separate(
    model: Model, experiments: Sequence[Experiment], always_set: Collection[str], warnings: list[str]
) -> Separated:
    """Give each experiment its own constants, but for those that its data set."""
    stated = [name for name in model.parameters if name != shared_name(name)]
    for name in (name for name in stated if shared_name(name) not in model.per_experiment):
        raise _not_separate(shared_name(name), model.place(name))
    if not model.per_experiment or not experiments[0].name:
        return Separated(model, tuple(experiments), {})
    if moot := [name for name in model.per_experiment if name in always_set]:
        warnings.append(f"The data set {listing(moot)} in every experiment: not estimated per experiment.")
    shared = [name for name in model.per_experiment if name not in always_set]
    experiments = [
        replace(e, assignments={name: own_name(name, label) for name in shared if name not in e.settings})
        for e, label in zip(experiments, _labels(experiments), strict=True)
    ]
    own = {name: [e.own(name) for e in experiments if name in e.assignments] for name in shared}
    every = [name for names in own.values() for name in names]
    if idle := [name for name in stated if name not in every]:
        warnings.append(f"Not used, since no experiment of the data needs it: {listing(idle)}.")
    derived = constant_values(model) if not model.definitions.keys().isdisjoint(shared) else {}
    parameters: dict[str, Number | None] = {}
    for name in dict.fromkeys([*model.parameters, *shared]):
        if name == shared_name(name):
            value = exact(derived[name]) if name in derived else None
            parameters[name] = model.parameters.get(name)
            parameters |= {
                n: model.parameters.get(n, model.parameters.get(name, value)) for n in own.get(name, ())
            }
    definitions = {name: formula for name, formula in model.definitions.items() if name not in own}
    inherited = tuple(name for name in every if model.parameters.get(name) is None)
    model = replace(model, parameters=parameters, definitions=definitions)
    return Separated(model, tuple(experiments), own, inherited)


def _labels(experiments: Sequence[Experiment]) -> list[str]:
    """Labels that model text can hold. Experiments of two tables that share one go by their whole names."""

    def plain(text: str) -> str:
        spaced = " ".join(readable(text).replace("[", "(").replace("]", ")").split())
        return unicodedata.normalize("NFC", spaced)

    counts = Counter(plain(experiment.label) for experiment in experiments)
    labels = [plain(e.label if counts[plain(e.label)] == 1 else e.name) for e in experiments]
    counts = Counter(labels)
    return [label if counts[label] == 1 else f"{label} ({n})" for n, label in enumerate(labels, 1)]


def _not_separate(name: str, place: str) -> InputError:
    cause = f'the experiments do not each have their own "{name}"'
    remedy = (
        f"Add the line per experiment {name}, and give a table of data, or leave out the square brackets."
    )
    return InputError(place, cause, remedy)
