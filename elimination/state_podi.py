"""The input-output equations of a system, by PODI (Boulier et al. 2005, section 3.2)."""

from itertools import takewhile

from elimination.podi import Conversion
from elimination.rankings import Derivative, Ranking
from elimination.rings import DifferentialPolynomial
from elimination.system_ideal import SystemIdeal


class StateElimination(Conversion):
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
