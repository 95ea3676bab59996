"""Short ways to write SBML, and a plain evaluator of what is read from it."""

import math
import operator
from collections import defaultdict

import sbml_io

SYMBOLS = "http://www.sbml.org/sbml/symbols/"
TIME = f'<csymbol definitionURL="{SYMBOLS}time">t</csymbol>'
LISTS = {
    "functionDefinition": "FunctionDefinitions",
    "compartment": "Compartments",
    "species": "Species",
    "parameter": "Parameters",
    "initialAssignment": "InitialAssignments",
    **dict.fromkeys(["assignmentRule", "rateRule", "algebraicRule"], "Rules"),
    "constraint": "Constraints",
    "reaction": "Reactions",
    "event": "Events",
}
FUNCTIONS = {
    **{name: getattr(math, name) for name in dir(math)},
    **{"+": lambda *x: sum(x), "*": lambda *x: math.prod(x), "/": operator.truediv, "^": operator.pow},
    **{"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "==": operator.eq},
    **{"!=": operator.ne, "neg": operator.neg, "not": operator.not_, "abs": abs, "rem": math.fmod},
    **{"and": lambda *x: all(x), "or": lambda *x: any(x), "min": lambda *x: min(x), "max": lambda *x: max(x)},
    "pi": lambda: math.pi,
    "factorial": lambda n: math.gamma(n + 1),
    "piecewise": lambda *x: next((x[i] for i in range(0, len(x) - 1, 2) if x[i + 1]), x[-1]),
}


def term(x):
    """MathML from a number, a name, raw XML, or a tuple of an operator and its arguments."""
    if isinstance(x, tuple):
        head = x[0] if x[0].startswith("<") else f"<{x[0]}/>"
        if x[0] in ("delay", "rateOf"):
            head = f'<csymbol definitionURL="{SYMBOLS}{x[0]}"/>'
        return f"<apply>{head}{''.join(map(term, x[1:]))}</apply>"
    return (x if x.startswith("<") else f"<ci> {x} </ci>") if isinstance(x, str) else f"<cn> {x} </cn>"


def mathml(x):
    return f'<math xmlns="http://www.w3.org/1998/Math/MathML">{term(x)}</math>'


def element(kind, content="", **attributes):
    text = "".join(f' {k}="{str(v).lower() if isinstance(v, bool) else v}"' for k, v in attributes.items())
    return f"<{kind} {text}>{content}</{kind}>"


def parameter(name, value=None, constant=True):
    return element("parameter", id=name, constant=constant, **({} if value is None else {"value": value}))


def compartment(name="C", **attributes):
    return element("compartment", id=name, **attributes)


def species(name, **attributes):
    return element("species", id=name, **{"compartment": "C"} | attributes)


def rule(kind, name, formula):
    return element(f"{kind}Rule", mathml(formula), variable=name)


def algebraic(formula):
    return element("algebraicRule", mathml(formula))


def assignment(name, formula):
    return element("initialAssignment", mathml(formula), symbol=name)


def function(name, arguments, body):
    variables = "".join(f"<bvar><ci>{argument}</ci></bvar>" for argument in arguments)
    return element("functionDefinition", mathml(f"<lambda>{variables}{term(body)}</lambda>"), id=name)


def reference(name, content="", **attributes):
    return element("speciesReference", content, species=name, **{"stoichiometry": 1} | attributes)


def reaction(name, law, reactants="", products="", local=None, **attributes):
    parameters = "".join(element("localParameter", id=k, value=v) for k, v in (local or {}).items())
    content = element("listOfReactants", reactants) + element("listOfProducts", products)
    content += element("kineticLaw", mathml(law) + element("listOfLocalParameters", parameters))
    return element("reaction", content, id=name, **attributes)


def event(trigger, assignments, more="", **attributes):
    items = "".join(element("eventAssignment", mathml(v), variable=k) for k, v in assignments.items())
    content = element("trigger", mathml(trigger), initialValue=False, persistent=False) + more
    return element("event", content + element("listOfEventAssignments", items), **attributes)


def document(*components, level=3, root="", **attributes):
    """A document whose components, if those of a kind are together, are on lines 2, 3 and so on."""
    lists = defaultdict(str)
    for component in components:
        lists[LISTS[component[1:].split()[0]]] += "\n" + component
    body = "".join(f"<listOf{name}>{items}</listOf{name}>" for name, items in lists.items())
    namespace = "http://www.sbml.org/sbml/" + ("level3/version2/core" if level == 3 else f"level{level}")
    return f'<sbml xmlns="{namespace}" {root}>{element("model", body, **attributes)}</sbml>'.encode()


def read(*components, **options):
    return sbml_io.read(document(*components, **options))


def value(equations, formula, time=0.0, **given):
    """The value of a formula, with the states that are not given at their initial values."""
    if isinstance(formula, str):
        if formula in given:
            return given[formula]
        if formula in equations.rates:
            return value(equations, f"{formula}(0)", time, **given)
        return value(equations, {**equations.parameters, **equations.definitions}[formula], time, **given)
    if isinstance(formula, tuple):
        parts = [value(equations, part, time, **given) for part in formula.arguments]
        return time if formula.operator == "time" else float(FUNCTIONS[formula.operator](*parts))
    return float(formula)
