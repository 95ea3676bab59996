"""What sensitivities say of an experiment: the unknowns that it confuses, and the times that inform most."""

import numpy as np

from lepisme.problem.data import Array

COLLINEAR = 20.0  # an index above which others can undo 95% of a change in one unknown

_BLIND = 1e-7  # a singular value, against the largest, that could be the integrator's error
_RIDGE = 1e-9  # of the information of all the times: it lets too few times be compared
_ROUNDS = 20


def collinear_groups(matrix: Array) -> list[tuple[tuple[int, ...], float]]:
    """Sets of columns that nearly cancel, and would not if one were left out; the worst first.

    Each comes with its index: one over the least singular value of its columns, scaled to unit length. A
    set is grown from each column, by adding the one that best explains what is left of it.
    """
    norms = np.linalg.norm(matrix, axis=0)
    felt = np.flatnonzero(norms)
    if len(felt) < 2:
        return []
    unit = np.vstack([matrix[:, felt] / norms[felt], np.zeros((len(felt), len(felt)))])
    unit = np.asarray(np.linalg.qr(unit, mode="r"))

    def index(group: list[int]) -> float:
        least = np.linalg.svd(unit[:, group], compute_uv=False)[-1]
        return float(1 / least) if least > _BLIND else np.inf

    found = {}
    for first in range(len(felt)) if index(list(range(len(felt)))) > COLLINEAR else ():
        group, rest = [first], unit.copy()
        while index(group) <= COLLINEAR:
            lengths = np.linalg.norm(rest, axis=0).clip(1e-12)
            scores = np.abs(rest[:, first] @ rest) / lengths
            scores[group] = -1
            group.append(chosen := int(scores.argmax()))
            axis = rest[:, chosen] / lengths[chosen]
            rest -= np.outer(axis, axis @ rest)
        for member in list(group):
            if index(fewer := [other for other in group if other != member]) > COLLINEAR:
                group = fewer
        found[tuple(sorted(felt[group].tolist()))] = index(group)
    return sorted(found.items(), key=lambda entry: (-entry[1], entry[0]))


def best_rows(slopes: Array, count: int | None) -> tuple[list[int], int]:
    """The rows whose information has the largest determinant, and the number of directions that all inform.

    `slopes` is by row, observable and unknown. Rows are added greedily, then exchanged one at a time until
    none can be bettered. By default there are as many as directions, which is always enough.
    """
    flat = slopes.reshape(-1, slopes.shape[2])
    norms = np.linalg.norm(flat, axis=0)
    left, values, _ = np.linalg.svd(flat / np.where(norms > 0, norms, 1), full_matrices=False)
    rank = int((values > _BLIND * values.max(initial=0)).sum())
    if not rank:
        return [], 0
    # In these coordinates the information of all the rows is the identity, whatever the units.
    blocks = left[:, :rank].reshape(*slopes.shape[:2], rank)
    if blocks.shape[1] > rank:
        blocks = np.asarray(np.linalg.qr(blocks, mode="r"))

    def gains(chosen: list[int]) -> Array:
        taken = blocks[chosen].reshape(-1, rank)
        levels, axes = np.linalg.eigh(taken.T @ taken)
        whitened = blocks @ (axes / np.sqrt(levels.clip(0) + _RIDGE / len(blocks)))
        found = np.log1p(np.linalg.svd(whitened, compute_uv=False) ** 2).sum(axis=1)
        found[chosen] = -np.inf
        return np.asarray(found)

    rows: list[int] = []
    for _ in range(min(count or rank, len(blocks))):
        rows.append(int(gains(rows).argmax()))
    for _ in range(_ROUNDS):
        before = list(rows)
        for place, row in enumerate(before):
            offers = gains(rows[:place] + rows[place + 1 :])
            if offers.max() > offers[row] + 1e-9:
                rows[place] = int(offers.argmax())
        if rows == before:
            break
    return sorted(rows), rank
