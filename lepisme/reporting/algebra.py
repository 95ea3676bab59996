"""The result of `equations`."""

from dataclasses import dataclass

from lepisme.reporting.result import Result, report


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Equations(Result):
    """Polynomials that vanish on solutions, and the blocks of parameters in which they are linear."""

    equations: tuple[str, ...]
    blocks: tuple[str, ...]

    def __str__(self) -> str:
        return report(
            self,
            "\n  ".join(
                ["Input-output equations", *([f"{text} = 0" for text in self.equations] or ["none"])]
            ),
            "\n  ".join(["Blocks", *(self.blocks or ["none"])]),
        )
