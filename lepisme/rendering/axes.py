"""Whether an axis is logarithmic, and how it is then marked."""

from typing import Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatterSciNotation, LogLocator, NullFormatter

from lepisme.arrays import Array
from lepisme.errors import InputError, suggest

# The decades that values must span for a logarithmic axis. Errors of one size look best on an even one.
_DECADES_IF_PROPORTIONAL, _DECADES, _DECADES_OF_TIME = 1.5, 3.0, 2.0
_CROWDED = 0.1  # of an even axis: what most of the values would share


class Logarithmic(NamedTuple):
    """Whether the axes of time and of the values are. None leaves that to the data."""

    time: bool | None = None
    values: bool | None = None

    @classmethod
    def of(cls, log_axes: str) -> "Logarithmic":
        """Read the option --log-axes."""
        choices = ("auto", "none", "x", "y", "xy")
        if log_axes not in choices:
            raise InputError("--log-axes", f'there is no choice "{log_axes}"', suggest("", choices))
        return cls() if log_axes == "auto" else cls("x" in log_axes, "y" in log_axes)

    def for_times(self, times: Array) -> bool:
        """The data ask for it if most of them would crowd at the start of an even axis."""
        if self.time is not None:
            return self.time
        later = np.unique(times[times != 0])
        return _is_crowded(later, _DECADES_OF_TIME if times.all() else _DECADES)

    def for_values(self, values: Array, errors: Array, proportional: bool) -> bool:
        """Likewise if the least values stand out of the errors, or sooner if those grow with the value."""
        if self.values is not None:
            return self.values
        if proportional:
            return decades(values) > _DECADES_IF_PROPORTIONAL
        return _is_crowded(values, _DECADES) and bool(values.min() > np.median(np.abs(errors)))


def decades(values: Array) -> float:
    """How many powers of ten some values span, or 0 if they are not all positive."""
    values = values[np.isfinite(values)]
    return float(np.ptp(np.log10(values))) if len(values) and values.min() > 0 else 0.0


def _is_crowded(values: Array, least: float) -> bool:
    values = values[np.isfinite(values)]
    return decades(values) > least and bool(np.median(values) < _CROWDED * values.max())


def make_logarithmic(axes: Axes, which: Literal["x", "y"], values: Array) -> None:
    """No value is lost: if some are not positive, the axis is even between the smallest sizes."""
    values = values[np.isfinite(values)]
    axis, set_scale = (axes.xaxis, axes.set_xscale) if which == "x" else (axes.yaxis, axes.set_yscale)
    if not (sizes := np.abs(values[values != 0])).size:
        return
    if values.min() > 0:
        set_scale("log")
        if decades(values) < 1.5:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades(values) > 0.5 else "all"))
    else:
        set_scale("symlog", linthresh=10 ** np.floor(np.log10(sizes.min())), linscale=0.5)
    axis.set_major_formatter(_Plain() if sizes.min() >= 1e-3 and sizes.max() < 1e5 else _Powers())
    axis.set_minor_formatter(NullFormatter())


class _Powers(LogFormatterSciNotation):
    """Labels every major tick, also those between the powers of ten."""

    def __init__(self) -> None:
        super().__init__(labelOnlyBase=False, minor_thresholds=(np.inf, np.inf))


class _Plain(_Powers):
    """Writes 0.1, 1 and 10, which are easier to read than powers."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.fix_minus(f"{x:g}")
