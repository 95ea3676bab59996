"""Time the input-output equations of the identifiability cases, and check them.

    python benchmarks/equations.py SHARED [--all] [--limit SECONDS]

Each equation must vanish on a random series solution, computed here from the model's formulas with none of
the product's algebra. With one output, its order must be the one that BLAD finds.
"""

import argparse
import json
import math
import multiprocessing
import random
import sys
import time
from functools import reduce
from pathlib import Path

from flint import nmod_poly

from lepisme.formats.lep import read_lep
from lepisme.identifiability.blocks import blocks_of
from lepisme.identifiability.equations import input_output_equations
from lepisme.problem.posing import pose

PRIME = 2**61 - 1
MOST_TERMS = 900
CHECKED_COEFFICIENTS = 3


def series_solution(problem, length):
    """Series for the parameters, inputs and observables, from random values, by Picard's iteration."""
    model, draw = problem.model, random.Random(1).randrange

    def number(value):
        return nmod_poly([value.numerator * pow(value.denominator, -1, PRIME) % PRIME], PRIME)

    def evaluate(formula):
        if getattr(formula, "operator", None) == "^":
            base, exponent = formula.arguments
            power = int(evaluate(exponent)[0])
            if power > PRIME // 2:
                return evaluate(base).inverse_series_trunc(length).pow_trunc(PRIME - power, length)
            return evaluate(base).pow_trunc(power, length)
        if hasattr(formula, "operator"):
            return apply(formula.operator, [evaluate(argument) for argument in formula.arguments])
        return values[formula] if isinstance(formula, str) else number(formula)

    def apply(operator, arguments):
        if operator == "/":
            return arguments[0].mul_low(arguments[1].inverse_series_trunc(length), length)
        if operator == "*":
            return reduce(lambda a, b: a.mul_low(b, length), arguments)
        return {"+": 1, "neg": -1}[operator] * sum(arguments)

    values = {
        name: nmod_poly([draw(PRIME)], PRIME) if value is None or name in problem.names else number(value)
        for name, value in model.parameters.items()
    }
    starts = {state: nmod_poly([draw(PRIME)], PRIME) for state in model.rates}
    values |= starts | {u: nmod_poly([draw(PRIME) for _ in range(length)], PRIME) for u in model.inputs}
    for _ in range(length):
        for name, formula in model.definitions.items():
            values[name] = evaluate(formula)
        values |= {x: (starts[x] + evaluate(f).integral()).truncate(length) for x, f in model.rates.items()}
    for name, formula in model.definitions.items():
        values[name] = evaluate(formula)
    return values | {name: evaluate(formula) for name, formula in model.observables.items()}


def vanishes(equation, values):
    """Whether the first coefficients of an equation's series are zero."""
    signals = [reduce(lambda s, _: s.derivative(), range(k), values[name]) for name, k in equation.signals]
    parameters = [int(values[name][0]) for name in equation.parameters]
    total = nmod_poly([], PRIME)
    for exponents, coefficient in equation.terms.items():
        value = sum(
            c * math.prod(pow(p, e, PRIME) for p, e in zip(parameters, powers, strict=True))
            for powers, c in coefficient.items()
        )
        term = nmod_poly([value % PRIME], PRIME)
        for signal, exponent in zip(signals, exponents, strict=True):
            term = term.mul_low(signal.pow_trunc(exponent, CHECKED_COEFFICIENTS), CHECKED_COEFFICIENTS)
        total += term
    return total.is_zero()


def measure(path, connection):
    """Send the CPU times, sizes and soundness of one model's equations."""
    problem = pose(read_lep(path), purpose="analyse")
    started = time.process_time()
    equations = input_output_equations(problem)
    eliminated = time.process_time()
    blocks = sum(len(blocks_of(equation).blocks) for equation in equations)
    finished = time.process_time()
    values = series_solution(problem, max(k for e in equations for _, k in e.signals) + CHECKED_COEFFICIENTS)
    connection.send(
        {
            "seconds": eliminated - started,
            "block_seconds": finished - eliminated,
            "blocks": blocks,
            "orders": [equation.order for equation in equations],
            "terms": sum(len(c) for equation in equations for c in equation.terms.values()),
            "sound": len(equations) == len(problem.model.observables)
            and all(vanishes(equation, values) for equation in equations),
        }
    )


def run(path, limit):
    """Measure a model in a process of its own. None if it fails or runs out of time."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.Process(target=measure, args=(path, sender))
    process.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(limit) else None
    except EOFError:
        return None
    finally:
        process.kill()
        process.join()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("shared", type=Path)
    parser.add_argument("--all", action="store_true", help="every model, not only the small easy ones")
    parser.add_argument("--limit", type=float, default=30, help="seconds for each model")
    options = parser.parse_args()
    folder = options.shared / "cases" / "identifiability"
    verdicts, seconds = [], []
    print(f"{'model':34}{'CPU s':>8}{'terms':>8}{'BLAD terms':>12}{'blocks':>8}{'CPU s':>8}  verdict, orders")
    for name, case in json.loads((folder / "expected.json").read_text()).items():
        blad = (case.get("blad") or {}).get("equations") or []
        terms = sum(equation["terms"] or 0 for equation in blad)
        small = blad and max(equation["terms"] or math.inf for equation in blad) < MOST_TERMS
        if not (options.all or (case["difficulty"] == "easy" and small)):
            continue
        result = run(folder / f"{name}.lep", options.limit)
        if result is None:
            verdicts.append("no answer")
            print(f"{name:34}{'':16}{terms or '':>12}{'':16}  no answer", flush=True)
            continue
        same_order = len(blad) != 1 or result["orders"] == [blad[0]["order"]]
        verdicts.append("right" if result["sound"] and same_order else "WRONG")
        seconds.append(result["seconds"])
        print(
            f"{name:34}{result['seconds']:8.3f}{result['terms']:8}{terms or '':>12}{result['blocks']:8}"
            f"{result['block_seconds']:8.3f}  {verdicts[-1]}, {result['orders']}",
            flush=True,
        )
    print(
        f"{verdicts.count('right')} of {len(verdicts)} right, {verdicts.count('WRONG')} wrong; "
        f"{sum(seconds):.2f} s in all, the slowest {max(seconds, default=0):.2f} s"
    )
    return int(verdicts.count("right") < len(verdicts))


if __name__ == "__main__":
    sys.exit(main())
