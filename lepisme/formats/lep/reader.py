"""Model text (`.lep`) to a Model: names are resolved, and definitions put in order."""

from collections.abc import Container, Iterator, Mapping
from dataclasses import replace
from itertools import chain

from lepisme.errors import InputError, suggest
from lepisme.formats.encodings import check_decoded
from lepisme.formats.lep.delay_blocks import expand_blocks
from lepisme.formats.lep.dosing import with_dosing
from lepisme.formats.lep.statements import Statements
from lepisme.problem.checks import check_states
from lepisme.problem.expressions import ZERO, Call, Expression, call, names_in, needed, negated, total, walk
from lepisme.problem.model import Constraint, Model, initial, is_constant, is_initial, variable_of
from lepisme.problem.rewriting.increases import check_places
from lepisme.problem.syntax import EXTRA_FUNCTIONS, FUNCTIONS
from lepisme.problem.tokens import code_of
from lepisme.problem.unknowns import with_error_sizes

LONGEST_TEXT = 2**23  # characters


def parse_lep(text: str, source: str) -> Model:
    r"""Read model text; `source` names it in messages.

    >>> dict(parse_lep("gut -> : k*gut\ngut(0) = 5", "example").parameters)
    {'k': None, 'gut(0)': Fraction(5, 1)}
    """
    if len(text) > LONGEST_TEXT:
        cause = f"the model text has over {LONGEST_TEXT:,} characters"
        raise InputError(source, cause, "Give names to the parts that repeat.")
    parsed = _statements(text, source, ())
    starting = {*parsed.declared["species"], *(name[:-3] for name in parsed.defined if is_initial(name))}
    holders = {*parsed.terms, *(starting & EXTRA_FUNCTIONS.keys())}
    if not holders.isdisjoint([*FUNCTIONS, *EXTRA_FUNCTIONS, "not"]):  # then tan(0) is an initial value
        parsed = _statements(text, source, holders)
    if not (parsed.terms or parsed.observables or any(parsed.declared.values())):
        raise InputError(source, "the model has no state", "Add a rate (x' = -k*x) or a flow (x -> : k*x).")
    rates = _define_rates(parsed)
    _resolve_observables(parsed)
    declared = parsed.declared
    for name in [name for name in declared["formula"] if name in parsed.numbers]:
        parsed.definitions[name] = parsed.numbers.pop(name)
    for name in declared["parameter"]:
        if isinstance(value := parsed.definitions.get(name), float):  # an infinity or NaN
            parsed.numbers[name] = value
            del parsed.definitions[name]
    species = {initial(name): place for name, place in declared["species"].items()}
    parsed.seen = parsed.seen | {
        n: p for n, p in (declared["parameter"] | species).items() if n not in parsed.seen
    }
    _check_names(parsed)
    definitions, constraints = _order(parsed)
    formulas = {*parsed.terms, *parsed.definitions, *parsed.inputs, *(c.variable for c in parsed.constraints)}
    starts = {initial(state): parsed.defined[state] for state in parsed.terms}
    model = Model(
        source,
        rates={state: total(terms) for state, terms in parsed.terms.items()},
        parameters={
            name: parsed.numbers.get(name) for name in [*parsed.seen, *starts] if name not in formulas
        },
        definitions=definitions,
        observables=parsed.observables,
        inputs=tuple(parsed.inputs),
        constraints=(*constraints, *parsed.constraints),
        events=tuple(parsed.events),
        variables=tuple(declared["variables"]),
        amounts=frozenset([*map(initial, parsed.flowing), *species]),
        sizes=frozenset(declared["size"]),
        time_before_start=parsed.time_before_start,
        places=starts | parsed.observed | parsed.seen | parsed.defined,
        warnings=tuple(_warnings(parsed)),
    )
    for name, place in (declared["size"] | declared["formula"] | declared["variables"]).items():
        if name not in model.names:
            raise InputError(place, f'the model has no "{name}"', suggest(name, model.names))
    for name, formula in definitions.items():
        if is_initial(name) and name not in parsed.quoted:
            _check_constant(formula, f"the initial value {name}", model.place(name), model)
    for moment, place in parsed.moments:
        _check_constant(moment, "the time of an event", place, model)
    if parsed.distributions.noise or parsed.distributions.priors:
        named = chain(parsed.distributions.priors, *parsed.declarations.named.values())
        model = with_error_sizes(replace(model, noise=parsed.distributions.noise), named)
    expanded = expand_blocks(parsed.distributions.added_to(model), parsed.blocks, parsed.used)
    for name in rates:
        if expanded.rates.get(name[:-1]) != model.rates[name[:-1]]:
            cause = f"{name} cannot be used, since a delay block or a split changes {name[:-1]}"
            raise InputError(parsed.seen.get(name, source), cause, "Write out the flows that you mean.")
    if "increase" in text:
        check_places(expanded)
    return with_dosing(parsed.declarations.added_to(expanded), parsed.dosing, parsed.blocks.routes)


def _statements(text: str, source: str, states: Container[str]) -> Statements:
    parsed = Statements()
    for number, line in enumerate(text.split("\n"), 1):
        code, place = code_of(line), f"{source}, line {number}"
        if code.strip():
            check_decoded(code, place)
            parsed.read(code, place, states)
            check_states(len(parsed.terms) + len(parsed.equations), place)
    parsed.solve_equations()
    return parsed


def _define_rates(parsed: Statements) -> list[str]:
    """Define each state's highest derivative, where a formula uses it, as that state's rate."""
    formulas = [*chain(*parsed.terms.values()), *parsed.definitions.values(), *parsed.observables.values()]
    formulas += [constraint.residual for constraint in parsed.constraints]
    formulas += [formula for event in parsed.events for formula in event.formulas]
    formulas += [formula for density in parsed.distributions.noise.values() for formula in density.arguments]
    formulas += parsed.declarations.histories.values()
    places = parsed.observed | parsed.seen
    rates = [name for name in places if name.endswith("'") and name not in parsed.terms]
    used = set(chain.from_iterable(map(names_in, formulas))) if rates else set()
    for name in rates:
        if (state := name[:-1]) not in parsed.terms:
            variable = variable_of(name)
            cause = f'"{variable}" has no differential equation, so {name} is not known'
            if variable in parsed.terms:
                cause = f'{name} is of a higher order than the equation for "{variable}"'
            raise InputError(places[name], cause, "Write the derivative as a formula of the states.")
        if name in used:
            parsed.definitions[name], parsed.defined[name] = total(parsed.terms[state]), places[name]
        else:
            parsed.seen.pop(name, None)
    return [name for name in rates if name in used]


def _resolve_observables(parsed: Statements) -> None:
    """Make a definition of each observable that a formula uses."""
    for name, formula in parsed.observables.items():
        place = parsed.observed[name]
        if formula == name:
            if name not in parsed.defined:
                raise InputError(place, f'there is no "{name}" to observe', suggest(name, parsed.defined))
        elif name in parsed.defined:
            cause = f'"{name}" is also defined on {parsed.defined[name].rpartition(", ")[2]}'
            raise InputError(place, cause, "Give the observable another name.")
        elif name in names_in(formula):
            raise InputError(place, f'the observable "{name}" refers to itself', "Give it another name.")
        elif name in parsed.used:
            parsed.definitions[name], parsed.defined[name], parsed.observables[name] = formula, place, name


def _check_names(parsed: Statements) -> None:
    for name, place in parsed.seen.items():
        if name in parsed.quoted or name.removesuffix("(0)") in parsed.declared["species"]:
            continue
        if name.startswith(("amount(", "concentration(")) and name.partition("(")[2] != "0)":
            cause = f"{name} is for the species of an SBML file"
            raise InputError(place, cause, "Write the state's name, times or over its volume if need be.")
        if is_initial(name) and (state := name.removesuffix("(0)")) not in parsed.terms:
            if state.endswith("'") and variable_of(state) in parsed.terms:
                cause = f'the equation for "{variable_of(state)}" already determines {name}'
                raise InputError(place, cause, f"Remove it, or write an equation for {state}'.")
            hint = suggest(state, parsed.terms)
            remedy = hint if hint.endswith("?") else f"Give it a rate ({state}' = ...) or a flow."
            raise InputError(place, f'"{state}" is not a state, so it has no initial value', remedy)
    for event in parsed.events:
        for name in event.assignments:
            if name not in parsed.terms:
                remedy = f"To make it a state that only events change, write {name}' = 0 and {name}(0) = ..."
                raise InputError(event.place, f'the event sets "{name}", which is not a state', remedy)


def _check_constant(formula: Expression, what: str, place: str, model: Model) -> None:
    if not is_constant(formula, model.constants):
        varying = [name for name in names_in(formula) if name not in model.constants]
        culprit = f'"{varying[0]}", which is not a constant' if varying else "the time"
        remedy = "Use numbers, parameters and initial values only."
        if varying and varying[0] in model.rates:
            remedy = f"Write {initial(varying[0])} for its initial value."
        raise InputError(place, f"{what} depends on {culprit}", remedy)


def _order(parsed: Statements) -> tuple[dict[str, Expression], tuple[Constraint, ...]]:
    """The explicit definitions, each after those that it uses, and the implicit ones."""
    needs = {
        name: [used for used in names_in(formula) if used in parsed.definitions]
        for name, formula in parsed.definitions.items()
    }
    explicit, implicit = {}, set()
    for group in _components(needs):
        if len(group) == 1 and group[0] not in needs[group[0]]:
            explicit[group[0]] = parsed.definitions[group[0]]
        elif start := next(filter(is_initial, group), None):
            cause = f"the initial value {start} depends on itself"
            raise InputError(parsed.defined[start], cause, "Write it as a formula of parameters.")
        else:
            implicit.update(group)
    return explicit, tuple(
        Constraint(name, call("+", name, negated(formula)), ZERO, parsed.defined[name])
        for name, formula in parsed.definitions.items()
        if name in implicit
    )


def _components(needs: Mapping[str, list[str]]) -> Iterator[list[str]]:
    """The strongly connected components, each after those that it needs (Tarjan 1972, without recursion)."""
    low: dict[str, int] = {}  # the lowest place on the stack that a name reaches
    for root in needs:
        if root in low:
            continue
        low[root], stack, path = 0, [root], [(root, 0, iter(needs[root]))]
        while path:
            name, index, rest = path[-1]
            if (unseen := next((used for used in rest if used not in low), None)) is not None:
                low[unseen] = len(stack)
                path.append((unseen, len(stack), iter(needs[unseen])))
                stack.append(unseen)
                continue
            path.pop()
            low[name] = min([index, *(low[used] for used in needs[name])])
            if low[name] == index:
                yield stack[index:]
                low.update(dict.fromkeys(stack[index:], len(needs)))
                del stack[index:]


def _warnings(parsed: Statements) -> Iterator[str]:
    """Signs of a misspelt name, which would otherwise pass for one more unknown."""
    free = [name for name in parsed.seen if name not in parsed.defined and not is_initial(name)]
    few = len(free) < 200 and len(parsed.defined) < 1000
    for name in [*parsed.numbers, *parsed.definitions] if few else ():
        if name not in parsed.used and name not in parsed.observables and not name.endswith(("(0)", "]")):
            # What is derived from an unknown, as EC90 is from EC50, is no misspelling of it.
            hint = suggest(name, free)
            if hint.endswith("?") and hint != suggest(name, needed([name], parsed.definitions)[1:]):
                yield f'{parsed.defined[name]}: no formula uses "{name}". {hint}'
    if "e" in free:
        formulas = [
            *chain(*parsed.terms.values()),
            *parsed.definitions.values(),
            *parsed.observables.values(),
        ]
        calls = (node for formula in formulas for node in walk(formula) if isinstance(node, Call))
        powers = (node.arguments for node in calls if node.operator == "^")
        if any(base == "e" and isinstance(exponent, str | Call) for base, exponent in powers):
            yield f'{parsed.seen["e"]}: "e" is taken as a parameter. The exponential is written exp(x).'
    if "time" in free:
        yield f'{parsed.seen["time"]}: "time" is taken as a parameter. The time is written "t".'
