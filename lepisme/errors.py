"""The exceptions that lepisme raises on purpose."""

from collections.abc import Iterable


class LepismeError(Exception):
    """The base of lepisme's errors. Its text is meant for the user."""


class InputError(LepismeError, ValueError):
    """A model, a table or an option that cannot be honoured.

    >>> print(InputError("data.csv, line 3", "the time is missing", "Fill it in."))
    data.csv, line 3: the time is missing. Fill it in.
    """

    def __init__(self, place: str, cause: str, remedy: str) -> None:
        super().__init__(place, cause, remedy)
        self.place, self.cause, self.remedy = place, cause, remedy

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}. {self.remedy}"


class NoAnswerError(LepismeError):
    """The input is sound, but no answer could be computed from it."""


def listing(names: Iterable[str], most: int = 12) -> str:
    """Join names for a message, cutting a long list short.

    >>> listing("abcd", most=2)
    'a, b and 2 more'
    """
    every = list(names)
    rest = f" and {len(every) - most} more" if len(every) > most else ""
    return ", ".join(every[:most]) + rest


def suggest(name: str, candidates: Iterable[str]) -> str:
    """The remedy for a name that matches nothing: the nearest candidate, or else the list.

    >>> suggest("X_1", ["X1", "K12"])
    'Did you mean "X1"?'
    """
    from difflib import get_close_matches

    folded = {candidate.casefold(): candidate for candidate in candidates}
    if close := get_close_matches(name.casefold(), folded, n=1):
        return f'Did you mean "{folded[close[0]]}"?'
    return f"Use one of: {listing(folded.values())}." if folded else "Remove it."
