"""The input-output equations of a system, by PODI (Boulier et al. 2005, section 3.2)."""

from functools import cached_property
from itertools import takewhile

from elimination.chains import RegularChain
from elimination.podi import Conversion
from elimination.rankings import Derivative, Ranking
from elimination.reduction import Rule
from elimination.rings import Checkpoint, DifferentialPolynomial, DifferentialRing
from elimination.series import PRIME, SeriesSolution
from elimination.systems import OdeSystem


def input_output_chain(
    system: OdeSystem, *, checkpoint: Checkpoint | None = None, seed: int = 0
) -> RegularChain:
    """The chain of all the relations between the outputs, the inputs and the parameters of a system.

    It has one irreducible polynomial for each output, lowest order first. The outputs are ranked by order,
    above the inputs. In its ring, whatever else has the name of an output is given a final `_`.
    """
    ideal = SystemIdeal(system, checkpoint, seed)
    return _StateElimination(ideal).chain_of(tuple(system.outputs))


class SystemIdeal:
    """The prime differential ideal of a system: its ring, its obvious chain, and a quick membership test."""

    def __init__(self, system: OdeSystem, checkpoint: Checkpoint | None = None, seed: int = 0) -> None:
        self.system, self._seed = system, seed
        self._names: list[str] = []
        for name in system.names:
            if name in system.outputs:
                while name in system.outputs or name in system.names or name in self._names:
                    name += "_"
            self._names.append(name)
        first_parameter, first_input = len(system.states), len(system.names) - len(system.inputs)
        self.states, self.inputs = tuple(self._names[:first_parameter]), tuple(self._names[first_input:])
        self.outputs = tuple(system.outputs)
        self.ring = DifferentialRing(
            (*self.states, *self.outputs, *self.inputs), self._names[first_parameter:first_input], checkpoint
        )
        # The orders of the equations add up to at most the number of states.
        usual_order = -(-len(self.states) // max(len(self.outputs), 1))
        self.ring.reserve(
            [Derivative(state, 1) for state in self.states]
            + [Derivative(n, k + 1) for n in (*self.outputs, *self.inputs) for k in range(usual_order)]
        )
        self._point: dict[Derivative, int] = {}

    @cached_property
    def chain(self) -> RegularChain:
        """The system itself, which is a chain when the outputs rank above the states."""
        ring, system = self.ring, self.system
        places: dict[str | int, str | int] = {i: ring.index(Derivative(n)) for i, n in enumerate(self._names)}
        leaders = [Derivative(name) for name in self.outputs] + [Derivative(x, 1) for x in self.states]
        functions = [*system.outputs.values(), *(system.rates[state] for state in system.states)]
        rules = []
        for leader, function in zip(leaders, functions, strict=True):
            top, bottom = (
                DifferentialPolynomial(ring, part.project_to_context(ring.context, places))
                for part in (function.numerator, function.denominator)
            )
            rules.append(Rule(bottom * ring[leader] - top, leader, 1, bottom, -top))
        return RegularChain(tuple(reversed(rules)), Ranking((self.outputs, self.states, self.inputs)))

    @cached_property
    def _solution(self) -> SeriesSolution:
        self.ring.checkpoint(sum(map(len, self.chain)), len(self._names))
        return SeriesSolution(self.system, self._seed)

    def member(self, polynomial: DifferentialPolynomial) -> bool:
        """Whether a polynomial vanishes on a random solution."""
        if len(polynomial) == 1 and all(
            d.order == 0 and d.name not in self.outputs for d in polynomial.degrees
        ):
            return False
        for derivative in (*self.ring.generators[: len(self.ring.parameters)], *polynomial.degrees):
            if derivative not in self._point:
                name, order = derivative
                self._point[derivative] = (
                    self._solution.output(self.outputs.index(name), order)
                    if name in self.outputs
                    else self._solution.generator(self._names.index(name), order)
                )
        return polynomial.flint(*(self._point.get(g, 0) for g in self.ring.generators)) % PRIME == 0


class _StateElimination(Conversion):
    """PODI towards states above outputs above inputs, settling the order within each block on the way.

    A name that no polynomial has yet been solved for can move in its block, as long as no rule gets another
    leader. Such names are kept as high as they can be, so that a new polynomial is solved for one of them,
    the cheapest, rather than sent through Euclid's algorithm with an older rule.
    """

    def __init__(self, ideal: SystemIdeal) -> None:
        super().__init__(ideal.chain, Ranking((ideal.states, ideal.outputs, ideal.inputs)), ideal.member)
        self._unsolved = {*ideal.states, *ideal.outputs}
        self.rules = {rule.leader.name: rule for rule in ideal.chain.rules if rule.leader.order}
        self.pending = [rule.polynomial for rule in reversed(ideal.chain.rules) if not rule.leader.order]

    def choose_leader(self, polynomial: DifferentialPolynomial) -> Derivative:
        leader = polynomial.leader(self.ranking)
        if leader.name not in self._unsolved:
            return leader
        block = next(block for block in self.ranking.blocks if leader.name in block)
        place = block.index(leader.name)
        neighbours = takewhile(self._unsolved.__contains__, block[place:])
        rivals = [d for name in neighbours if (d := Derivative(name, leader.order)) in polynomial.degrees]

        def cost(candidate: Derivative) -> tuple[int, ...]:
            degree = polynomial.degrees[candidate]
            initial = polynomial.split(candidate, degree)[0]
            return degree, sum(initial.degrees.get(d, 0) for d in rivals), len(initial)

        if len(rivals) > 1:
            leader = min(rivals, key=cost)
        above, below = (
            [n for n in part if n not in self._unsolved] for part in (block[:place], block[place:])
        )
        self._unsolved.remove(leader.name)
        self._rearrange(block, [*above, leader.name, *below], leader, polynomial)
        return leader

    def _rearrange(
        self,
        block: tuple[str, ...],
        solved: list[str],
        leader: Derivative,
        polynomial: DifferentialPolynomial,
    ) -> None:
        """Put each unsolved name of a block just under the last solved one whose leader it would take."""
        places = dict.fromkeys(block, (0, 0))
        ruled = [(rule.leader, rule.polynomial) for rule in (*self.rules.values(), *self.superseded)]
        for (name, order), held in [*ruled, (leader, polynomial)]:
            if name in solved:
                for other in held.degrees:
                    if other.order == order and other.name in places:
                        places[other.name] = max(places[other.name], (solved.index(name) + 1, 0))
        places |= {name: (i, 1) for i, name in enumerate(solved)}
        arranged = tuple(sorted(block, key=places.__getitem__))
        self.ranking = Ranking(tuple(arranged if b is block else b for b in self.ranking.blocks))
