"""The results of `equations` and `identify`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from lepisme.rendering.text import Fact, columns, labelled, listed
from lepisme.results.base import Premises, Result, report

if TYPE_CHECKING:
    from lepisme.identifiability.assess import Assessment


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Equations(Result):
    """Polynomials that vanish on solutions, and their coefficients (`blocks`) in the parameters."""

    equations: tuple[str, ...]
    blocks: tuple[str, ...]

    def to_sympy(self) -> dict[str, list[Any]]:
        """`equations` and `blocks` as SymPy expressions. Observables and inputs are functions of `t`."""
        from lepisme.formats.sympy_formulas import written_to_sympy

        names, signals = _names(self), frozenset([*self.observed, *self.inputs])
        return {
            "equations": [written_to_sympy(text, names, signals) for text in self.equations],
            "blocks": [written_to_sympy(text, names) for text in self.blocks],
        }

    def __str__(self) -> str:
        return report(
            self,
            listed("Input-output equations", [f"{text} = 0" for text in self.equations]),
            listed("Coefficients", self.blocks),
        )


_MEANINGS = {
    "global": "one value fits",
    "local": "a few separate values fit equally well",
    "none": "structurally non-identifiable: a whole range of values fits equally well",
    "at-least-local": "one value fits, or a few",
    "undecided": "the test did not finish, or could not tell",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Identifiability(Result):
    """What measurements without noise, at all times, would determine."""

    verdicts: Mapping[str, str]
    combinations: tuple[str, ...] = ()
    solutions: int | None = None  # None if they are infinitely many, or were not counted
    assumptions: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    advice: tuple[str, ...] = ()
    error_probability: float | None = None
    _messages = ("warnings", "assumptions", "remarks", "advice")

    def to_sympy(self) -> dict[str, Any]:
        """The `verdicts` by SymPy symbol, and the identifiable `combinations` as SymPy expressions."""
        from sympy import Symbol

        from lepisme.formats.sympy_formulas import written_to_sympy

        return {
            "verdicts": {Symbol(name): verdict for name, verdict in self.verdicts.items()},
            "combinations": [written_to_sympy(text, _names(self)) for text in self.combinations],
        }

    def __str__(self) -> str:
        rows = [("Name", "Identifiable", ""), *((n, v, _MEANINGS[v]) for n, v in self.verdicts.items())]
        uncounted = "infinitely many" if "none" in self.verdicts.values() else "not counted"
        lines: list[Fact] = [("Solutions", str(self.solutions or uncounted))]
        if set(self.combinations) - set(self.verdicts):
            lines.append(("Determined", self.combinations))
        for label, sentences in (
            ("Note", self.remarks),
            ("Advice", self.advice),
            ("Assumed", self.assumptions),
        ):
            lines += [(label if index == 0 else "", sentence) for index, sentence in enumerate(sentences)]
        return report(self, columns(rows), labelled(lines))


def _names(result: Result) -> frozenset[str]:
    """Those that a result's formulas may hold."""
    settings = (name for own in result.settings.values() for name in own)
    return frozenset([*result.unknown, *result.known, *result.observed, *result.inputs, *settings])


def identifiability_of(found: "Assessment", taken: Premises) -> Identifiability:
    """An assessment as users meet it."""
    return Identifiability(
        **taken,
        verdicts=dict(found.verdicts),
        combinations=tuple(found.combinations),
        solutions=found.solutions,
        assumptions=tuple(found.assumptions),
        remarks=tuple(found.remarks),
        advice=() if found.advice is None else tuple(found.advice.sentences()),
        error_probability=None if math.isnan(found.probability) else found.probability,
    )
