"""A problem's experiments, run at a random value of the unknowns modulo a prime.

The global test asks which other values give the same observables. They are conjugate to the random one over
the field of identifiable functions. So no given polynomial vanishes on any of them, and fixing a
transcendence basis (`Specialisation.free`) leaves finitely many, on which each locally identifiable unknown
still takes all its values.
"""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from random import Random

import numpy as np
from flint import fmpz_mpoly_ctx

from elimination import Checkpoint, OdeSystem, RationalFunction
from elimination.algebra import Integers, Orbit, Steps, echelon, integer_ring
from lepisme.identifiability.rational.system import initial_values, measured, rational_system
from lepisme.identifiability.series.builders import FunctionBuilder
from lepisme.identifiability.series.modular import PRIME
from lepisme.identifiability.series.program import Node, Program
from lepisme.identifiability.series.recurrences import expand, expand_residues
from lepisme.problem.data import Experiment
from lepisme.problem.expressions import exact
from lepisme.problem.model import is_initial, shared_name
from lepisme.problem.problem import Problem

_LONGEST = 600  # Taylor coefficients


@dataclass(frozen=True)
class Run:
    """An experiment: the system's parameters and initial values in the unknowns, and its signals' nodes."""

    parameters: Sequence[RationalFunction]
    starts: Sequence[RationalFunction]
    outputs: Mapping[str, int]
    inputs: Mapping[str, int]


@dataclass(frozen=True, eq=False)
class Specialisation:
    """Experiments at the value `point` of the unknowns, with random inputs.

    The first nodes of `program` are the unknowns. `jacobian[order, output]` is the gradient of a Taylor
    coefficient; later orders add no rank. Two values whose observables agree on `horizon` coefficients are
    taken to agree for ever.
    """

    names: tuple[str, ...]
    context: fmpz_mpoly_ctx
    system: OdeSystem
    program: Program
    runs: tuple[Run, ...]
    seed: int
    point: tuple[int, ...]
    jacobian: Integers
    free: tuple[int, ...] = ()
    horizon: int = 0

    @property
    def outputs(self) -> list[int]:
        """The nodes that are observed."""
        return self.program.outputs

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return len(self.names)

    @property
    def rows(self) -> Integers:
        """The Jacobian as a matrix, lowest order first."""
        return self.jacobian.reshape(-1, self.size)

    @property
    def parameters(self) -> list[int]:
        """The unknowns that are parameters of the system."""
        return [i for i, name in enumerate(self.names) if shared_name(name) in self.system.parameters]

    @property
    def fixed(self) -> dict[int, int]:
        """The values of the free unknowns."""
        return {i: self.point[i] for i in self.free}

    def loose(self) -> list[int]:
        """The unknowns that are not locally identifiable."""
        reduced = echelon(self.rows, PRIME)
        alone = reduced[np.count_nonzero(reduced, axis=1) == 1].any(axis=0)
        return [i for i in range(self.size) if not alone[i]]

    def inputs(self, length: int) -> Integers:
        """The Taylor coefficients of each input."""
        count = sum(len(run.inputs) for run in self.runs)
        draws = [Random(f"{self.seed} {i}") for i in range(count)]
        values = [[random.randrange(1, PRIME) for _ in range(length)] for random in draws]
        return np.array(values, dtype=np.int64).reshape(count, length)

    def series(self, length: int) -> Steps[list[list[int]]]:
        """The Taylor coefficients of each node."""
        yield self._work(length, 1)
        unknowns = np.array(self.point, dtype=np.int64).reshape(-1, 1, 1)
        series = expand_residues(self.program, length, unknowns, self.inputs(length))
        return [s.ravel().tolist() + [0] * (length - len(s)) for s in series]

    def gradients(self, points: Integers, varied: Sequence[int], length: int) -> Steps[Integers]:
        """The outputs' coefficients derived by some unknowns, as [point, order, output, unknown]."""
        yield self._work(length, len(points) * (1 + len(varied)))
        unknowns = np.zeros((self.size, len(points), 1 + len(varied)), dtype=np.int64)
        unknowns[:, :, 0] = points.T
        unknowns[list(varied), :, np.arange(1, 1 + len(varied))] = 1
        series = expand_residues(self.program, length, unknowns, self.inputs(length))
        result = np.zeros((len(points), length, len(self.outputs), len(varied)), dtype=np.int64)
        for j, node in enumerate(self.outputs):
            result[:, : len(series[node]), j] = series[node][:, :, 1:].transpose(1, 0, 2)
        return result

    def _work(self, length: int, width: int) -> int:
        return self.program.constant.count(False) * length * (200 + length * width // 20)

    def moved(self, random: Random) -> "Specialisation":
        """The same at another point, where the same orders and the same free unknowns will do."""
        return replace(self, point=tuple(random.randrange(1, PRIME) for _ in self.names))

    def is_truth(self, orbit: Orbit) -> bool:
        """Whether an orbit is the point itself."""
        return all(x == value for x, value in zip(orbit.coordinates, self.point, strict=True))

    def equivalents(self, orbits: Sequence[Orbit]) -> Steps[list[Orbit]]:
        """The candidates that give the same observables as the point."""
        kept = [orbit for orbit in orbits if self.is_truth(orbit)]
        others = [orbit for orbit in orbits if orbit not in kept]
        truth = (yield from self.series(self.horizon)) if others else []
        for length in (min(len(self.jacobian) + 2, self.horizon), self.horizon):
            lengths, inputs = self.program.lengths(dict.fromkeys(self.outputs, length)), self.inputs(length)
            for orbit in list(others):
                yield sum(lengths) * (length + 10) * orbit.size
                try:
                    series = expand(self.program, lengths, orbit.coordinates, inputs, orbit.field.one())
                except ZeroDivisionError:
                    others.remove(orbit)
                    continue
                if any(x != truth[node][k] for node in self.outputs for k, x in enumerate(series[node])):
                    others.remove(orbit)
        return kept + others


def pivots(matrix: Integers) -> list[int]:
    """The earliest columns that span all."""
    return [int(np.flatnonzero(line)[0]) for line in echelon(matrix, PRIME)]


def specialise(
    problem: Problem, rank: int, seed: int, checkpoint: Checkpoint | None
) -> Steps[Specialisation | None]:
    """A specialisation whose Jacobian has the rank that the local test found. None if it has another."""
    system, names = rational_system(problem, checkpoint=checkpoint), problem.names
    context, program = integer_ring(len(names)), Program()
    runs = _runs(problem, system, context, program)
    blank = Specialisation(names, context, system, program, runs, seed, (), np.zeros(0, dtype=np.int64))
    specialisation = blank.moved(Random(f"point {seed}"))
    delay = program.latest_start([s[0] for s in (yield from specialisation.series(1))])
    horizon = min(2 * (len(names) + len(system.states) + delay) + 10, _LONGEST)

    # The last unknowns are the ones fixed: parameters before initial values, and the most used first.
    uses = Counter([*program.uses(), *program.starts.values()])
    shared = [shared_name(name) for name in names]
    order = sorted(
        range(len(names)), key=lambda i: (shared[i] in system.parameters, not is_initial(shared[i]), uses[i])
    )
    outputs, points = max(len(program.outputs), 1), np.array([specialisation.point])
    length = rank // outputs + 2
    while True:
        jacobian = (yield from specialisation.gradients(points, range(len(names)), length))[0]
        bound = pivots(jacobian.reshape(-1, len(names))[:, order])
        if len(bound) >= rank or length >= _LONGEST:
            break
        length *= 2
    if len(bound) != rank:
        return None
    free = tuple(i for place, i in enumerate(order) if place not in bound)
    rows = pivots(jacobian.reshape(-1, len(names)).T)
    jacobian = jacobian[: max(rows, default=0) // outputs + 1]
    return replace(specialisation, jacobian=jacobian, free=free, horizon=max(horizon, 2 * len(jacobian)))


def _runs(problem: Problem, system: OdeSystem, context: fmpz_mpoly_ctx, program: Program) -> tuple[Run, ...]:
    """Lay out the experiments. Those with the same settings are one, as a generic input does for all."""
    unknowns = [program.add(Node("unknown", (), (i,))) for i in range(len(problem.names))]
    generators = dict(zip(problem.names, map(RationalFunction, context.gens()), strict=True))
    builder = FunctionBuilder(program)
    runs: list[Run] = []
    setups: dict[Hashable, list[Experiment]] = {}
    for e in problem.experiments:
        setups.setdefault(frozenset([*e.settings.items(), *e.assignments.items()]), []).append(e)
    for alike in setups.values():
        experiment = alike[-1]
        observed = {y for e in alike for y in measured(problem, e)}
        known = {n: v for n, v in problem.model.parameters.items() if v is not None and n not in generators}
        known |= {name: exact(value) for name, value in experiment.settings.items()}
        parameters = [
            RationalFunction.constant(Fraction(known[name]), context) if name in known else generators[name]
            for name in map(experiment.own, system.parameters)
        ]
        starts = list(initial_values(problem, experiment, system.states).values())
        states = [builder.function(start, unknowns) for start in starts]
        moving = [i for i, state in enumerate(system.states) if system.rates[state] != 0]
        for i in moving:
            start, states[i] = states[i], program.add(Node("state", (), (len(runs),), system.states[i]))
            program.starts[states[i]] = start
        first = len(runs) * len(system.inputs)
        inputs = {u: program.add(Node("input", (), (i,))) for i, u in enumerate(system.inputs, first)}
        arguments = [*states, *(builder.function(p, unknowns) for p in parameters), *inputs.values()]
        for i in moving:
            program.rates[states[i]] = builder.function(system.rates[system.states[i]], arguments)
        outputs = {y: builder.function(g, arguments) for y, g in system.outputs.items() if y in observed}
        runs.append(Run(parameters, starts, outputs, inputs))
    program.outputs = list(dict.fromkeys(node for run in runs for node in run.outputs.values()))
    return tuple(runs)
