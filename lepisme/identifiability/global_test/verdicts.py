"""Global identifiability: how many values each locally identifiable unknown can take."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from random import Random

from elimination import Checkpoint
from elimination.algebra import MatrixTooLargeError, finish
from lepisme.identifiability.global_test.combinations import combinations_of
from lepisme.identifiability.global_test.fibres import Fibre, fibres
from lepisme.identifiability.global_test.fields import count_values
from lepisme.identifiability.global_test.specialisation import Specialisation, specialise
from lepisme.identifiability.global_test.symmetries import ambiguities, gain_from_repeating
from lepisme.identifiability.local_test.rank import LocalResult, local_test
from lepisme.identifiability.rational.errors import NotRationalError
from lepisme.identifiability.rational.lifting import Lifted, lift
from lepisme.identifiability.series.modular import PRIME
from lepisme.problem.expressions import Call, Expression, names_in
from lepisme.problem.model import is_initial, shared_name
from lepisme.problem.problem import Problem

_COMPLEX = "Solutions are counted among complex numbers, and bounds are ignored: fewer may be admissible."
_NOT_RATIONAL = (
    "The model is not rational: whether the unknowns left at-least-local have one value is not known."
)
_UNLUCKY = "The global test was not run: its random point disagrees with the local test. Try another seed."
_TOO_LARGE = "The global test could not be completed: its polynomial systems are too large."
_INCOMPLETE = "The combinations are identifiable, but there may be others."


@dataclass(frozen=True)
class GlobalResult:
    """`counts` gives the number of values of the unknowns for which it is established and finite."""

    counts: Mapping[str, int] = field(default_factory=dict)
    solutions: int | None = None
    combinations: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    probability: float = 0.0


def global_test(
    problem: Problem, local: LocalResult, seed: int, checkpoint: Checkpoint
) -> Iterator[GlobalResult]:
    """Ever more complete results. The parameters usually come before the initial values."""
    if local.exponents:
        yield GlobalResult(remarks=(_NOT_RATIONAL,))
        return
    lifted, best = lift(problem), GlobalResult()
    observed: set[str] = set()
    while True:
        for result in _results(problem, lifted, local, seed, checkpoint):
            if result.counts.keys() >= best.counts.keys():
                yield (best := result)
        # A function of unique unknowns is unique too, which may settle others: x(0)^n gives K^n.
        news = {
            name
            for name, formula in lifted.auxiliaries.items()
            if name not in observed
            and isinstance(formula, Call)
            and set(names_in(formula)) <= set(best.counts)
        }
        if not news or len(best.counts) == sum(local.identifiable.values()):
            return
        lifted, observed = _observing(lifted, sorted(news)), observed | news


def _observing(lifted: Lifted, auxiliaries: list[str]) -> Lifted:
    """The problem in which some auxiliaries are measured, wherever anything is."""
    problem, extra = lifted.problem, {f"[{name}]": name for name in auxiliaries}
    experiments = tuple(
        replace(e, measurements={**e.measurements, **{y: s for s in e.measurements.values() for y in extra}})
        for e in problem.experiments
    )
    model = replace(problem.model, observables={**problem.model.observables, **extra})
    return replace(lifted, problem=replace(problem, model=model, experiments=experiments))


def _results(
    problem: Problem, lifted: Lifted, local: LocalResult, seed: int, checkpoint: Checkpoint
) -> Iterator[GlobalResult]:
    if not (specialisation := _specialisation_of(lifted, local, seed, checkpoint)):
        reason = _NOT_RATIONAL if lifted.auxiliaries else _UNLUCKY
        yield GlobalResult(remarks=(reason,) if any(local.identifiable.values()) else ())
        return
    parameters = [i for i, name in enumerate(problem.names) if not is_initial(shared_name(name))]
    result = GlobalResult()
    texts: tuple[str, ...] | None = None
    caveats: tuple[str, ...] = ()

    def so_far() -> GlobalResult:
        return replace(result, combinations=texts or result.combinations, remarks=(*result.remarks, *caveats))

    with suppress(MatrixTooLargeError):
        for fibre in fibres(specialisation, checkpoint):
            result = _read(specialisation, fibre, lifted, local, checkpoint)
            yield so_far()
            if texts is None and fibre.settled.issuperset(parameters):
                for found, complete in combinations_of(specialisation, fibre, parameters, checkpoint):
                    texts = tuple(dict.fromkeys([*result.combinations, *found]))
                    whole = (complete and not lifted.auxiliaries) or len(result.combinations) == len(
                        parameters
                    )
                    caveats = () if whole or not texts else (_INCOMPLETE,)
                    yield so_far()
    if any(good and name not in result.counts for name, good in local.identifiable.items()):
        caveats = (*caveats, _NOT_RATIONAL if lifted.auxiliaries else _TOO_LARGE)
        yield so_far()


def _specialisation_of(
    lifted: Lifted, local: LocalResult, seed: int, checkpoint: Checkpoint
) -> Specialisation | None:
    """The specialisation, if the auxiliaries can be taken as free.

    Those that are algebraically independent can: true values are then dense among free ones, so what is
    unique among the latter is among the former. Roots and sines keep relations that a free value breaks.
    """
    problem = lifted.problem
    if not all(map(_is_transcendental, lifted.auxiliaries.values())):
        return None
    try:
        if lifted.auxiliaries:
            local = local_test(problem, seed=seed, checkpoint=checkpoint)
        rank = len(problem.names) - local.free_directions
        return finish(specialise(problem, rank, seed, checkpoint), checkpoint)
    except (NotRationalError, ZeroDivisionError):
        return None


def _is_transcendental(formula: Expression) -> bool:
    if not isinstance(formula, Call):
        return True
    power = formula.operator == "^" and any(True for _ in names_in(formula.arguments[1]))
    return power or formula.operator in ("exp", "log")


def _inverted(formula: Expression, unique: set[str]) -> str | None:
    """The one unknown left in a formula, if the formula is an injective function of it on the reals."""
    if not isinstance(formula, Call):
        return formula if isinstance(formula, str) and formula not in unique else None
    varying = [argument for argument in formula.arguments if not unique.issuperset(names_in(argument))]
    injective = formula.operator in ("+", "neg", "*", "/") or _is_transcendental(formula)
    return _inverted(varying[0], unique) if injective and len(varying) == 1 else None


def _read(
    specialisation: Specialisation, fibre: Fibre, lifted: Lifted, local: LocalResult, checkpoint: Checkpoint
) -> GlobalResult:
    """What a fibre says of the user's unknowns. With free auxiliaries, only uniqueness carries over."""
    random, names = Random(specialisation.seed), specialisation.names
    bound = sorted(set(range(len(names))).difference(specialisation.loose()))
    size = sum(orbit.size for orbit in fibre.orbits)
    checkpoint(len(bound) * size, 50 * size)
    counts = {i: count_values(fibre.orbits, [i], random) for i in bound if i in fibre.settled}
    counts |= {i: 1 for i in bound if i in fibre.locus.values}
    named = {names[i]: count for i, count in counts.items()}
    remarks, assumptions = [], [_COMPLEX]
    if lifted.auxiliaries:
        unique = {name for name, count in named.items() if count == 1}
        formulas = [formula for name, formula in lifted.auxiliaries.items() if name in unique]
        while news := {name for formula in formulas if (name := _inverted(formula, unique))}:
            unique |= news
        named, assumptions = dict.fromkeys(unique, 1), ["The unknowns are real, and bounds are ignored."]
    else:
        several = {i: count for i, count in counts.items() if count > 1}
        remarks += ambiguities(specialisation, fibre.orbits, several)
        remarks += finish(gain_from_repeating(specialisation, fibre, list(several)), checkpoint)
        if several and fibre.substitute is not None:
            horizon = specialisation.horizon
            assumptions.append(
                f"Values that agree on {horizon} Taylor coefficients are taken to agree on all."
            )
    named = {name: named[name] for name, good in local.identifiable.items() if good and name in named}
    solutions = None
    if len(named) == len(local.identifiable):
        solutions = size if max(named.values()) > 1 else 1
    unique_parameters = tuple(
        name for name, count in named.items() if count == 1 and not is_initial(shared_name(name))
    )
    # An estimate: one chance in the prime for each zero test of a coefficient, an unknown or a solution.
    tests = (len(names) + size) * (specialisation.horizon + len(specialisation.program.nodes))
    return GlobalResult(
        named, solutions, unique_parameters, tuple(assumptions), tuple(remarks), tests / PRIME
    )
