"""What a PEtab problem holds in place of `steady` and `increase`."""

from dataclasses import replace

from lepisme.errors import InputError
from lepisme.problem.problem import Problem
from lepisme.problem.rewriting.increases import increases_in, with_delays
from lepisme.problem.rewriting.steady import with_steady_formulas


def in_petab_terms(problem: Problem) -> Problem:
    """The same problem with neither of these, or an error that names what PEtab cannot hold."""
    problem = with_steady_formulas(replace(problem, model=with_delays(problem.model, lambda _: True)))
    model = problem.model
    for place in model.steady.values():
        cause = (
            'PEtab cannot hold this "steady", since its pre-equilibration lets the time run and events fire'
        )
        raise InputError(place, cause, "Write the steady state as formulas for the initial values.")
    for name in (name for name, formula in model.observables.items() if increases_in(formula)):
        cause = 'PEtab cannot hold an "increase" since the previous measurement'
        raise InputError(
            model.place(name), cause, "Give it a window, as in increase(C, 7), or observe the total."
        )
    return replace(problem, model=replace(model, unknown={}, bounds={}, per_experiment={}))
