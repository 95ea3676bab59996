"""Polynomials through Chebyshev's points, which stand for a function over a *cell*: a short stretch of time.

A polynomial is kept as the coefficients of the powers of a position, which runs from -1 to 1 over the cell.
"""

import numpy as np

from lepisme.compiler.language import Quad, Quads, Vector, quad

TERMS = (
    7  # two more than the integrators' own polynomials of degree 4 have, which leaves room to see an error
)
POSITIONS = -np.cos(np.pi * np.arange(TERMS) / (TERMS - 1))
_POWERS = np.linalg.inv(np.vander(POSITIONS, increasing=True))  # from values to coefficients
_TAIL = np.linalg.inv(np.cos(np.outer(np.arccos(POSITIONS), np.arange(TERMS))))[
    -2:
]  # to Chebyshev's last two


def node(start: float, stop: float, index: int) -> float:
    """The time of one of a cell's points."""
    return stop if index == TERMS - 1 else float(start + (stop - start) * (1 + POSITIONS[index]) / 2)


def tail(values: Vector) -> float:
    """The error of the polynomial through some values."""
    last, before = 0.0, 0.0
    for i in range(TERMS):
        before, last = (
            before + _TAIL[0, i] * (values[i] - values[0]),
            last + _TAIL[1, i] * (values[i] - values[0]),
        )
    return abs(before) + abs(last)


def interpolate(values: Quads, coefficients: Quads) -> None:
    """The polynomials through some values."""
    for power in range(TERMS):
        total = quad(0.0)
        for i in range(1, TERMS):
            total = total + _POWERS[power, i] * (values[i] - values[0])
        coefficients[power] = total
    coefficients[0] += values[0]


def value_at(coefficients: Quads, position: float) -> Quad:
    """By Horner's rule."""
    total = quad(0.0)
    for power in range(TERMS - 1, -1, -1):
        total = total * position + coefficients[power]
    return total


def slope_at(coefficients: Quads, position: float) -> Quad:
    """The derivative for the position."""
    total = quad(0.0)
    for power in range(TERMS - 1, 0, -1):
        total = total * position + power * coefficients[power]
    return total


def differentiate(coefficients: Quads) -> None:
    """Replace polynomials by their derivatives."""
    for power in range(1, TERMS):
        coefficients[power - 1] = power * coefficients[power]
    coefficients[TERMS - 1] = 0
