"""Checks on the numbers that tune a job."""

from numbers import Integral, Real

from lepisme.errors import InputError


def positive(value: object, place: str, unit: str) -> float:
    """A positive quantity, which may be infinite."""
    if not isinstance(value, Real) or not float(value) > 0:
        raise InputError(place, f"{value!r} is not a positive number", f"Give a positive number of {unit}.")
    return float(value)


def duration(seconds: object) -> float | None:
    """A time limit, if there is one."""
    return None if seconds is None else positive(seconds, "--time-limit", "seconds")


def whole(value: object, place: str, least: int = 0) -> int:
    """A count or a seed."""
    if not isinstance(value, Integral) or value < least:
        raise InputError(place, f"{value!r} is not a whole number from {least} up", f"Give {least} or more.")
    return int(value)
