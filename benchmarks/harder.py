"""Textbook problems that defeat elimination: oscillating, chaotic, not rational, or large."""

import re
from pathlib import Path

import numpy as np
import sympy
from cases import Case
from scipy.integrate import solve_ivp

# The last time, the number of times, and the values that make the data.
PROBLEMS = {
    "lorenz": (6, 101, "sigma=10 rho=28 beta=2.667 x(0)=-5 v(0)=-7 z(0)=20"),
    "rossler": (80, 121, "a=0.2 b=0.2 c=5.7 x(0)=3 v(0)=-4"),
    "goodwin": (300, 101, "a=2 n=12 b=0.15 c=0.25 k=0.05 d=0.2 m(0)=0.5 p(0)=2 r(0)=1.5"),
    "repressilator": (100, 101, "leak=0.2 alpha=100 n=2.2 d=1.2 beta=0.5 p1(0)=5 p2(0)=1 p3(0)=15"),
    "pendulum": (100, 121, "damping=0.1 gravity=4 torque=1.2 angle(0)=2.5 speed(0)=0.5"),
    "seasonal_seir": (8, 161, "beta=300 season=0.15 sigma=40 gamma=50 S(0)=0.17 I(0)=0.001"),
    "cascade": (150, 76, "vi=0.025 vd=0.25 kd=0.01 V1=3 Kc=0.5 K=0.02 V2=1.5 V3=1 V4=0.5"),
    "food_chain": (300, 101, "r=1 a1=5 b1=3 a2=0.1 d1=0.4 d2=0.01 x(0)=0.8 v(0)=0.2 z(0)=8"),
    "neuron": (600, 201, "drive=5 gL=0.1 gCa=0.22 gK=0.4 phi=0.02 V(0)=-30 w(0)=0.1"),
    "chain": (
        60,
        41,
        "k1=1.5 k2=0.6 r3=0.2 V3=12 K3=20 k4=0.9 r5=0.3 k5=0.25 V6=6 K6=8 "
        "k7=0.5 r8=0.4 k8=0.2 k9=0.12 k10=0.7",
    ),
}


def forced_curves(model, truth, times):
    """The observables of a model that may use the time and elementary functions."""
    text = re.sub("#.*", "", model.read_text())
    names = {
        word: sympy.Symbol(word) for word in set(re.findall(r"\b[A-Za-z]\w*", text)) - {"exp", "sin", "cos"}
    }
    values = {names[name]: value for name, value in truth.items() if name in names}

    def formulas(pattern):
        found = re.findall(pattern, text, re.MULTILINE)
        return {name: sympy.sympify(formula, locals=names).subs(values) for name, formula in found}

    rates, starts = formulas(r"^(\w+)' = (.*)"), formulas(r"^(\w+)\(0\) = (.*)")
    states = [names[name] for name in rates]
    start = [float(starts[name]) if name in starts else truth[f"{name}(0)"] for name in rates]
    slope = sympy.lambdify([sympy.Symbol("t"), states], list(rates.values()))
    solved = solve_ivp(slope, (0, times[-1]), start, "DOP853", times, rtol=1e-12, atol=1e-14)
    return {n: sympy.lambdify([states], y)(solved.y) for n, y in formulas(r"^observe (\w+) = (.*)").items()}


def harder_cases(level, seeds, first_seed=0):
    """The problems, with Gaussian noise of `level` times each curve's standard deviation, declared."""
    for name, (end, count, values) in PROBLEMS.items():
        model, times = Path(__file__).with_name("models") / f"{name}.lep", np.linspace(0, end, count)
        truth = {key: float(value) for key, value in (pair.split("=") for pair in values.split())}
        curves = forced_curves(model, truth, times)
        for seed in range(first_seed, first_seed + seeds):
            random, data = np.random.default_rng(seed), {"time": times}
            for column, y in curves.items():
                data[column] = y + level * y.std() * random.normal(size=count)
                if level:
                    data[f"{column}_sd"] = np.full(count, level * y.std())
            yield Case(name, model, data, truth)
