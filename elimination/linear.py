"""The input-output equation of a linear system with one output, as one determinant."""

from elimination.chains import RegularChain
from elimination.determinants import determinant
from elimination.rankings import Derivative, Ranking
from elimination.reduction import Rule
from elimination.system_ideal import SystemIdeal
from elimination.systems import OdeSystem


def is_linear(system: OdeSystem) -> bool:
    """Whether the rates and outputs are linear in the states and inputs, with constant coefficients."""
    varying = {i for i, name in enumerate(system.names) if name not in system.parameters}
    for function in (*system.rates.values(), *system.outputs.values()):
        top, bottom = function.numerator.degrees(), function.denominator.degrees()
        if any(top[i] > 1 or bottom[i] > 0 for i in varying):
            return False
        present = [i for i in varying if top[i] > 0]
        if any(sum(monomial[i] for i in present) > 1 for monomial in function.numerator.monoms()):
            return False
    return True


def by_determinant(ideal: SystemIdeal) -> RegularChain:
    """The determinant of `[sI - A, -Bu; -C, y - Du]`, where `s` is the derivation (Rosenbrock's matrix).

    A free forcing term is added to each rate meanwhile. The modes that the output does not see are then
    the only common factor, whereas those that the inputs do not reach remain in the equation, as they must.
    """
    ring, (output,) = ideal.ring, ideal.outputs
    states = [Derivative(name) for name in ideal.states]
    operator = Derivative(output, 1)  # no entry holds it, so it can stand for s
    ring.reserve([operator])
    matrix = []
    for rule in ideal.chain.rules:
        rest, row = rule.tail, []
        for state in states:
            slope, rest = rest.split(state, 1)
            row.append(slope + rule.initial * ring[operator] if state.name == rule.leader.name else slope)
        matrix.append([*row, rest + rule.initial * ring[rule.leader.name]])
    (polynomial,) = determinant(matrix).factors(Derivative(output))
    for state in states:
        polynomial = polynomial.split(state, 1)[1]
    *lower, equation = polynomial.coefficients(operator)
    for coefficient in reversed(lower):
        equation = equation.differentiate() + coefficient
    leader = Derivative(output, len(lower))
    (equation,) = equation.factors(leader)
    return RegularChain(
        (Rule.of(equation, leader).normalised(),), Ranking((ideal.states, (output,), ideal.inputs))
    )
