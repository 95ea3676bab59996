"""The result of `compare`."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from lepisme.rendering.text import Fact, columns, counted, joined, labelled, number
from lepisme.results.base import Result


@dataclass(frozen=True)
class Contender:
    """One model's row. If it could not be fitted, it has an `error` and nothing else."""

    model: str
    error: str | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)
    known: Mapping[str, float] = field(default_factory=dict)
    estimated: int | None = None  # identifiable directions, and variances
    objective: float | None = None
    log_likelihood: float | None = None
    aicc: float | None = None
    bic: float | None = None
    aicc_weight: float | None = None
    bic_weight: float | None = None
    adequacy: str | None = None
    confidence: str | None = None  # of the search


@dataclass(frozen=True)
class Ratio:
    """The likelihood ratio test of a model against one of which it is a special case."""

    smaller: str
    larger: str
    statistic: float
    freedom: int
    p_value: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Result):
    """Models fitted to the same measurements, the best by AICc first."""

    measures: int
    models: tuple[Contender, ...]
    ratios: tuple[Ratio, ...]
    _messages = ("warnings", "models")

    def __str__(self) -> str:
        fitted = [row for row in self.models if row.error is None]
        head: list[Fact] = [
            ("Observed", f"{', '.join(self.observed)} ({counted(self.measures, 'measurement')})")
        ]
        for row in fitted:
            head.append(("Unknown", f"{row.model}: {', '.join(row.parameters)}"))
            if row.known:
                head.append(("Known", ", ".join(f"{n} = {number(v, 12)}" for n, v in row.known.items())))
        rows = [
            ["Model", "Estimated", "Log-likelihood", "AICc", "Weight", "BIC", "Weight", "Goodness of fit"]
        ]
        for row in self.models:
            values = row.log_likelihood, row.aicc, row.aicc_weight, row.bic, row.bic_weight
            cells = ["-" if v is None else f"{v:.{n}f}" for v, n in zip(values, (2, 2, 3, 2, 3), strict=True)]
            rows.append([row.model, str(row.estimated or "-"), *cells, row.adequacy or "not fitted"])
        tests = labelled([("Nested", _worded(ratio)) for ratio in self.ratios])
        caveats = labelled([("Warning", warning) for warning in self.warnings])
        return joined([labelled(head), columns(rows), tests, caveats])


def _worded(ratio: Ratio) -> str:
    verdict = "fits significantly better than" if ratio.p_value < 0.05 else "is no significant gain on"
    return (
        f"{ratio.larger} {verdict} {ratio.smaller} (p = {number(ratio.p_value, 2)}: the deviance falls by "
        f"{number(ratio.statistic, 4)} for {counted(ratio.freedom, 'more unknown')})"
    )
