"""From a model's formulas to its `Equations`: machine code, and the facts by which a method is chosen."""

from itertools import accumulate

import casadi as ca

from lepisme.compiler.language import Indices, indices
from lepisme.problem.rewriting.infusions import infusion
from lepisme.simulation.diagnosis import RUNNING
from lepisme.simulation.enclosures import centres, corners, enclosures
from lepisme.simulation.hybrid import HybridSystem
from lepisme.simulation.influences import Influences, logarithms, thresholds, under_roots
from lepisme.simulation.numerics.formulas import Formulas, Source, compile_formulas
from lepisme.simulation.numerics.newton import Implicit
from lepisme.simulation.state.equations import Action, Equations, Events, Routes
from lepisme.simulation.symbolic import SX, column, symbols_in
from lepisme.simulation.system import is_affine

_LARGEST_EXPONENTIAL = 16  # states: its cost grows as their cube, and beyond this sparse steps are cheaper


def compile_equations(hybrid: HybridSystem) -> Equations:
    """Derivatives are taken for the time, the states, what follows from these, and the moved constants."""
    system = hybrid.system
    first_implicit, first_delayed, first_constant, first_mode, first_piece, first_offset = hybrid.firsts
    moved = [first_constant + index for index in system.moved if index < len(system.constants)]
    timeless = [*range(1, first_constant), *moved]
    every = [0, *timeless]
    # A state whose rate holds between instants, such as a timer, is as easy to foresee as the time.
    varying = symbols_in(column([system.t, system.x[hybrid.flowing, 0], hybrid.z, hybrid.d]))
    rates = hybrid.rates.nonzeros()
    steady = [index for index in hybrid.flowing if varying.isdisjoint(symbols_in(rates[index]))]
    clocks, paces = column([system.t, system.x[steady, 0]]), column([ca.SX(1), hybrid.rates[steady, 0]])
    timed = [_is_timed(value, clocks, varying) for value in hybrid.watched.nonzeros()]
    free = hybrid.watched[[index for index, foreseen in enumerate(timed) if not foreseen], 0]
    followed = column([hybrid.rates, hybrid.residuals, hybrid.delayed, free])
    # Implicit variables need the integrator's steps, to stay on one of their solutions.
    uniform = not hybrid.flowing or (steady == hybrid.flowing and not system.constraints)
    sampled = free.numel() + hybrid.d.numel() + hybrid.z.numel() > 0
    generator = ca.SX(0, 0) if uniform or sampled else _generator(hybrid)
    magnified = column([logarithms(hybrid.observed, varying), thresholds(free, varying)])
    sources = {
        "rates": Source(hybrid.rates, timeless, often_alone=True),
        "observed": Source(hybrid.observed, timeless if system.moved else (), often_alone=True),
        "magnified": Source(magnified, range(1, first_constant), often_alone=True),
        "watched": Source(hybrid.watched, every, often_alone=True),
        "pasts": Source(hybrid.pasts, every),
        "delayed": Source(hybrid.delayed, timeless),
        "prehistory": Source(hybrid.prehistory, every),
        "enclosures": Source(enclosures(followed, clocks, paces, varying, hybrid.offsets)),
        "corners": Source(corners(followed, clocks, paces, varying)),
        "centres": Source(centres(free, varying - symbols_in(clocks))),
        "generator": Source(column(generator.nonzeros()), timeless),
        "changes": Source(hybrid.changes, timeless),
        "derived": Source(hybrid.derived, moved),
        "residuals": Source(hybrid.residuals, every, often_alone=True),
        "starts": Source(hybrid.starts),
        "priorities": Source(hybrid.priorities),
        "triggers": Source(hybrid.triggers),
        "moments": Source(hybrid.moments, moved),
        "dosing": Source(hybrid.dosing, moved),
    }
    actions = [Source(action.formulas, every) for action in hybrid.actions]
    compiled = compile_formulas(hybrid.point, [*sources.values(), *actions])
    code = dict(zip(sources, compiled, strict=False))
    delayed, (rows, columns) = symbols_in(hybrid.d), generator.sparsity().get_triplet()
    influences = Influences(code["rates"], code["residuals"], code["delayed"])
    return Equations(
        len(hybrid.states),
        *(first_delayed, first_constant, first_mode, first_piece, first_offset),
        rates=code["rates"],
        observed=code["observed"],
        implicit=Implicit.of(code["residuals"], code["starts"], first_implicit, RUNNING),
        watched=code["watched"],
        rounds=indices(hybrid.rounds),
        timed=indices(timed),
        pasts=code["pasts"],
        delayed=code["delayed"],
        prehistory=code["prehistory"],
        events=_events(hybrid, code, compiled[len(sources) :]),
        routes=_routes(hybrid, code["dosing"]),
        enclosures=code["enclosures"],
        corners=code["corners"],
        centres=code["centres"],
        generator=code["generator"],
        generator_rows=indices(rows),
        generator_columns=indices(columns),
        changes=code["changes"],
        derived=code["derived"],
        derived_places=indices(first_constant + system.constants.index(name) for name in system.derived),
        magnified=code["magnified"],
        behind_magnified=influences.feeding(code["magnified"]),
        looped=influences.looped(),
        rooted=under_roots(column([followed, hybrid.observed]), system.x),
        driving=_driving(hybrid),
        explicit=not system.constraints and delayed.isdisjoint(symbols_in(followed)),
        uniform=uniform,
        fixed_lags=varying.isdisjoint(symbols_in(hybrid.lags)),
        coupled=not symbols_in(column([hybrid.z, hybrid.d])).isdisjoint(symbols_in(hybrid.lags)),
    )


def _events(hybrid: HybridSystem, code: dict[str, Formulas], actions: list[Formulas]) -> Events:
    ranked = [event.priority is not None for event in hybrid.events]
    return Events(
        actions=tuple(
            Action(indices(a.targets), own) for a, own in zip(hybrid.actions, actions, strict=True)
        ),
        action_of=indices(hybrid.action_of),
        persistent=indices(event.persistent for event in hybrid.events),
        values_at_trigger=indices(event.values_at_trigger for event in hybrid.events),
        true_before_start=indices(event.true_before_start for event in hybrid.events),
        priority_of=indices(count * own - 1 for own, count in zip(ranked, accumulate(ranked), strict=True)),
        priorities=code["priorities"],
        conditional=indices(hybrid.conditional),
        triggers=code["triggers"],
        scheduled=indices(hybrid.scheduled),
        moments=code["moments"],
    )


def _routes(hybrid: HybridSystem, formulas: Formulas) -> Routes:
    places = {state: place for place, state in enumerate(hybrid.states, 1)}
    states = [dosing.state for dosing in hybrid.system.model.dosing]
    return Routes(
        indices(places.get(state, 0) for state in states),
        indices(places.get(infusion(state), 0) for state in states),
        formulas,
    )


def _is_timed(value: SX, clocks: SX, varying: set[int]) -> bool:
    """Whether a watched value is linear in time."""
    return (varying & symbols_in(value)) <= symbols_in(clocks) and is_affine(value, clocks)


def _generator(hybrid: HybridSystem) -> SX:
    """The M of `z' = M z`, where z is the states, 1, and the time from now. It is empty if there is none."""
    system, count = hybrid.system, len(hybrid.states)
    flowing = system.x[hybrid.flowing, 0]
    if count > _LARGEST_EXPONENTIAL or not is_affine(hybrid.rates, column([system.t, flowing])):
        return ca.SX(0, 0)
    matrix = ca.SX(count + 2, count + 2)
    matrix[:count, hybrid.flowing] = ca.jacobian(hybrid.rates, flowing)
    matrix[:count, count] = ca.sparsify(ca.substitute(hybrid.rates, flowing, ca.SX.zeros(flowing.numel())))
    if ca.depends_on(hybrid.rates, system.t):
        matrix[:count, count + 1], matrix[count + 1, count] = ca.jacobian(hybrid.rates, system.t), 1
    return matrix


def _driving(hybrid: HybridSystem) -> Indices:
    """Of the constants and then the initial values, those whose tangents the solver needs."""
    system = hybrid.system
    used = [hybrid.rates, hybrid.residuals, hybrid.watched, hybrid.delayed, hybrid.prehistory, hybrid.moments]
    used += [hybrid.changes, hybrid.derived, hybrid.dosing, *(action.formulas for action in hybrid.actions)]
    symbols = symbols_in(column(used))
    constants = (
        system.scope[name].element_hash() in symbols or name in system.changing for name in system.constants
    )
    return indices([*constants, *[True] * len(hybrid.states)])
