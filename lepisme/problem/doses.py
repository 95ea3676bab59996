"""The dose records of one experiment, as a table of numbers."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array

# The columns. A record acts at its TIME, which may be a moment after the time that is WRITTEN, so that it
# follows a measurement. Lags and additional doses count from the written one.
TIME, WRITTEN, ROUTE, AMOUNT, RATE, INTERVAL, ADDITIONAL, STEADY = range(8)

RESET = -1  # a ROUTE is the index of a `Dosing`, or this
MODEL_RATE, MODEL_DURATION = -1, -2  # a RATE is positive, 0 for a bolus, or one of these
REPLACES, ADDS = 1, 2  # STEADY is 0, or one of these. With no INTERVAL, it is that of an endless infusion.


@dataclass(frozen=True, eq=False)
class Doses:
    """A row for each record, in the order in which they act."""

    records: Array

    @property
    def count(self) -> int:
        """Of the doses that the records name, additional ones included."""
        given = self.records[self.records[:, ROUTE] != RESET]
        return len(given) + int(given[:, ADDITIONAL].sum())

    @property
    def restarts(self) -> NDArray[np.bool_]:
        """For each record, whether it cancels the doses that are pending or running."""
        return np.asarray((self.records[:, ROUTE] == RESET) | (self.records[:, STEADY] == REPLACES))

    def one_by_one(self, until: float = np.inf, most: int | None = None) -> Array:
        """The first records up to a time, with one for each additional dose that is not cancelled."""
        records = self.records[:most]
        counts = np.minimum(records[:, ADDITIONAL], most or np.inf).astype(np.intp) + 1
        origins = np.repeat(np.arange(len(records)), counts)
        ranks = np.arange(len(origins)) - np.repeat(np.cumsum(counts) - counts, counts)
        found, later = records[origins], ranks > 0
        found[later, TIME] = found[later, WRITTEN] = (found[:, WRITTEN] + ranks * found[:, INTERVAL])[later]
        found[later, STEADY] = found[:, ADDITIONAL] = 0
        restarts = np.flatnonzero(self.restarts)
        ends = np.append(records[restarts, WRITTEN], np.inf)[np.searchsorted(restarts, origins, side="right")]
        found = found[(~later | (found[:, TIME] < ends)) & (found[:, WRITTEN] <= until)]
        return np.asarray(found[np.argsort(found[:, TIME], kind="stable")[:most]])
