"""The fitting cases of the reference folder, with data made by SciPy and not by lepisme."""

import json
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import sympy
from scipy.integrate import solve_ivp


@dataclass(frozen=True)
class Case:
    """A model, one set of data, and the values that made them."""

    name: str
    model: Path
    data: dict
    truth: dict
    hidden: tuple = ()  # unknowns that are not identifiable


def exact_curves(model, truth, times):
    """The observables of a model written as rates, initial values and `observe` lines."""
    text = re.sub("#.*", "", model.read_text())
    names = {word: sympy.Symbol(word) for word in re.findall(r"[A-Za-z_]\w*", text)}

    def formulas(pattern):
        found = re.findall(pattern, text, re.MULTILINE)
        values = {names[name]: value for name, value in truth.items() if name in names}
        return {name: sympy.sympify(formula, locals=names).subs(values) for name, formula in found}

    rates, starts = formulas(r"^(\w+)' = (.*)"), formulas(r"^(\w+)\(0\) = (.*)")
    outputs, states = formulas(r"^observe (\w+) = (.*)"), [names[name] for name in rates]
    start = [float(starts[name]) if name in starts else truth[f"{name}(0)"] for name in rates]
    slope = sympy.lambdify([states], list(rates.values()))
    solved = solve_ivp(lambda _, x: slope(x), (0, times[-1]), start, "DOP853", times, rtol=3e-14, atol=1e-16)
    return {name: sympy.lambdify([states], formula)(solved.y) for name, formula in outputs.items()}


def noisy_cases(shared, level, seeds, first_seed=0):
    """`cases/noisy`, with Gaussian noise and its standard deviation."""
    folder = shared / "cases" / "noisy"
    for name, entry in json.loads((folder / "problems.json").read_text()).items():
        model, times = folder / f"{name}.lep", np.linspace(0, entry["end"], entry["points"])
        y = exact_curves(model, entry["truth"], times)["y"]
        sd = level * (np.abs(y) if entry["noise"] == "relative" else np.full(len(y), y.std()))
        for seed in range(first_seed, first_seed + seeds):
            noise = np.random.default_rng(seed).normal(size=len(y))
            yield Case(name, model, {"time": times, "y": y + sd * noise, "y_sd": sd}, entry["truth"])


def bassik_cases(shared, level):
    """`cases/bassik`, 21 points. The noise, not declared, is the level times the mean size of a curve."""
    folder = shared / "cases" / "bassik"
    for name, entry in json.loads((folder / "problems.json").read_text()).items():
        model, times = folder / f"{name}.lep", np.linspace(0, entry["end"], 21)
        for seed, truth in enumerate(entry["truths"]):
            random, curves = np.random.default_rng(seed), exact_curves(model, truth, times)
            data = {n: y + level * np.abs(y).mean() * random.normal(size=21) for n, y in curves.items()}
            yield Case(name, model, {"time": times, **data}, truth, tuple(entry["not_identifiable"]))
