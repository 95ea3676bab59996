"""Seeded problems of the kinds that users bring, with few and noisy data, under each kind of objective."""

from dataclasses import dataclass, field

import numpy as np

from benchmarks.claims.oracle import Oracle
from benchmarks.copies import model_file
from lepisme.formats.options import ProblemOptions, read_problem

# The equations, the usual values, and the last time. Some have more unknowns than such data can determine.
MODELS = {
    "logistic": ("x' = r*x*(1 - x/K); x(0) = x0; observe y = x", "r=0.5 K=600 x0=10", 14),
    "richards": ("x' = r*x*(1 - (x/K)^nu)/nu; x(0) = x0; observe y = x", "r=0.3 K=700 x0=15 nu=0.5", 25),
    "gompertz": ("x' = r*exp(-a*t)*x; x(0) = x0; observe y = x", "r=0.6 a=0.15 x0=12", 12),
    "monod": (
        "s' = -mu*s*x/(K + s)/Y; x' = mu*s*x/(K + s) - d*x; s(0) = 400; x(0) = 10; "
        "observe y = x; observe z = s + 20",
        "mu=0.6 K=90 Y=0.5 d=0.02",
        14,
    ),
    "saturation": ("x' = k*(A - x); x(0) = 0; observe y = x", "k=0.06 A=900", 10),
    "two_exponentials": (
        "u' = -a*u; v' = -b*v; u(0) = A; v(0) = B; observe y = u + v",
        "a=1.2 b=0.25 A=400 B=200",
        10,
    ),
    "oral": (
        "g' = -ka*g; x' = ka*g - CL/V*x; g(0) = 5000; x(0) = 0; observe y = x/V",
        "ka=1.4 CL=2.5 V=14",
        20,
    ),
    "oral_lag": (
        "g' = -ka*g; x' = ka*g - CL/V*x; g(0) = 0; x(0) = 0; at lag: g += 5000; observe y = 10 + x/V",
        "ka=0.9 CL=2.5 V=14 lag=0.8",
        20,
    ),
    "two_compartments": (
        "x' = -(k10 + k12)*x + k21*p; p' = k12*x - k21*p; x(0) = 5000; p(0) = 0; observe y = x/V",
        "k10=0.25 k12=0.5 k21=0.3 V=9",
        18,
    ),
    "saturable": ("x' = -Vm*x/(Km + x) - k*x; x(0) = x0; observe y = x", "Vm=40 Km=250 k=0.05 x0=600", 14),
    "metabolite": (
        "p' = -k1*p; m' = f*k1*p - k2*m; p(0) = p0; m(0) = 0; observe y = p; observe z = m",
        "k1=0.15 f=0.5 k2=0.02 p0=500",
        16,
    ),
    "reversible": (
        "a' = -k1*a + k2*b; b' = k1*a - (k2 + k3)*b; a(0) = 500; b(0) = 0; observe y = a; observe z = b",
        "k1=0.5 k2=0.06 k3=0.25",
        8,
    ),
    "turnover": (
        "c' = -k*c; r' = kout*(R0*(1 - c/(C50 + c)) - r); c(0) = 300; r(0) = R0; "
        "observe y = c; observe z = r",
        "k=0.12 kout=0.3 R0=200 C50=80",
        24,
    ),
    "sir": (
        "s' = -b*s*i/900; i' = b*s*i/900 - g*i; s(0) = 900; i(0) = i0; observe y = i",
        "b=1.3 g=0.35 i0=4",
        14,
    ),
    "seir": (
        "s' = -b*s*i/2000; e' = b*s*i/2000 - a*e; i' = a*e - g*i; "
        "s(0) = 2000; e(0) = 0; i(0) = i0; observe y = i",
        "b=1.6 a=0.6 g=0.3 i0=8",
        24,
    ),
    "viral": (
        "u' = -b*u*v; i' = b*u*v - d*i; v' = p*i - 3*v; u(0) = 100; i(0) = 0; v(0) = 20; observe y = v",
        "b=0.002 d=0.5 p=40",
        9,
    ),
    "predation": (
        "h' = a*h - b*h*p; p' = c*h*p - d*p; h(0) = 300; p(0) = 100; observe y = h; observe z = p",
        "a=0.55 b=0.003 c=0.0027 d=0.85",
        20,
    ),
    "hill": ("observe y = E0 + Em*t^n/(K^n + t^n)", "E0=30 Em=500 K=5 n=1.6", 10),
    "rational": ("observe y = a*(t^2 + b*t)/(t^2 + c*t + d)", "a=190 b=0.2 c=0.12 d=0.14", 4),
    "damped": (
        "x' = v; v' = -w^2*x - c*v; x(0) = A; v(0) = 0; observe y = x + m",
        "w=2 c=0.3 A=100 m=400",
        10,
    ),
}
# The statement for each observable, and the values of its unknowns. The others are least squares.
STATED = {
    "combined": ("normal(s0 + s1*{})", {"s0": 2.0, "s1": 0.08}),
    "poisson": ("poisson()", {}),
    "overdispersed": ("negative_binomial(size)", {"size": 60.0}),
    "prior": ("lognormal(s1)", {"s1": 0.1}),
}
KINDS = ("absolute", "log", "given", "separate", "combined", "poisson", "overdispersed", "prior", "separate")
_SPREAD = 0.3  # of the logarithms of the true values, and of the prior


@dataclass(frozen=True)
class Task:
    """The arguments of a fit, and what is known of its answer."""

    name: str
    arguments: tuple
    options: dict
    truth: dict = field(default_factory=dict)
    best_known: float = np.inf

    @property
    def oracle(self):
        model, *data = self.arguments
        stated = {
            key: self.options[key]
            for key in ("bounds", "noise", "noise_per_observable")
            if key in self.options
        }
        options = ProblemOptions(**stated, t0=float(self.options.get("t0", 0)))
        return Oracle(read_problem(model, data, options, purpose="fit"))


def seeded_task(seed):
    """The models and the kinds of objective take turns. The data are drawn from the model that is fitted."""
    random, name, kind = (
        np.random.default_rng(seed),
        list(MODELS)[seed % len(MODELS)],
        KINDS[seed % len(KINDS)],
    )
    text, usual, end = MODELS[name]
    lines, usual = text.split("; "), {n: float(v) for n, v in (pair.split("=") for pair in usual.split())}
    truth = {n: value * np.exp(_SPREAD * random.normal()) for n, value in usual.items()}
    observed = [line.split()[1] for line in lines if line.startswith("observe")]
    if kind in STATED:
        lines += [f"noise {y}: {STATED[kind][0].format(y)}" for y in observed]
        truth |= STATED[kind][1]
    if kind == "prior":
        first = next(iter(usual))
        lines.append(f"prior {first}: lognormal({usual[first]}, {_SPREAD})")
    model = model_file(f"{name}_{seed}", "\n".join(lines))
    options = {"log": {"noise": "log"}, "separate": {"noise_per_observable": True}}.get(kind, {})
    count, level = random.integers(12, 40), random.choice([0.01, 0.03, 0.08])
    times = end * (np.arange(1, count + 1) / count) ** random.choice([1, 1.5])
    table = {"time": times} | {y: np.ones(count) for y in observed}
    oracle = Task("", (model, table), options).oracle
    for y, curve in oracle.curves(truth, oracle.problem.experiments[0], times).items():
        sd = level * (np.abs(curve).max() if kind == "separate" else 400) / 2
        if kind in STATED:
            table[y] = oracle.distribution(y, curve, truth).rvs(random_state=random).astype(float)
        elif kind == "log":
            table[y] = curve * np.exp(level * random.normal(size=count))
        else:
            table[y] = curve + sd * random.normal(size=count)
        if kind == "given":
            table[f"{y}_sd"] = np.full(count, sd)
    return Task(f"{seed} {name} {kind}", (model, table), options, truth)


def mismatched_task(seed):
    """The data of one seeded problem, with the model of another. The best fit is then often a limit."""
    own = seeded_task(seed)
    single = [name for name, (text, *_) in MODELS.items() if "observe z" not in text]
    name = single[np.random.default_rng(seed).integers(len(single))]
    model, table = own.arguments
    noise = [line for line in model.read_text("utf-8").splitlines() if line.startswith("noise y")]
    other = model_file(f"{name}_for_{seed}", "\n".join([*MODELS[name][0].split("; "), *noise]))
    table = {heading: column for heading, column in table.items() if not heading.startswith("z")}
    return Task(f"{own.name} as {name}", (other, table), own.options)
