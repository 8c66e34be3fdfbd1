"""A value that stands for "none", found by how often it recurs and not by what it is."""

import numpy as np

from zvertex._types import Array

FAR = 900.0  # mm; no collision is this far from the centre
_RIVAL = 4  # the fourth commonest value shows how often a digitised z recurs by chance
_NEAR = 12.0  # mm


def sentinel_among(values: Array, ordered: Array, owners: Array | None) -> float | None:
    """`ordered` are the finite `values`, sorted, and `owners` their events if they have many."""
    repeats = ordered[2:] == ordered[:-2]
    if not repeats.any():
        return None
    if len(far := ordered[2:][repeats & (np.abs(ordered[2:]) > FAR)]):
        # Unless all of z is that large, as in a smaller unit.
        rest = ordered[ordered != far[0]]
        if not len(rest) or np.median(np.abs(rest)) < FAR / 3:
            return float(far[0])
    # Count events, since the unsmeared tracks of one collision share their z too.
    if owners is not None:
        order = np.argsort(values, kind="stable")[: np.count_nonzero(~np.isnan(values))]
        values, owners = values[order], owners[order]
        values = values[np.append(True, (values[1:] != values[:-1]) | (owners[1:] != owners[:-1]))]
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if len(distinct) < 3 * _RIVAL:
        return None
    suspect = distinct[counts.argmax()]
    if counts.max() < 4 * np.partition(counts, -_RIVAL)[-_RIVAL] + 1:
        return None
    # A beam of no length, as in some e+e- simulation, puts every prompt track on one value.
    if np.median(np.abs(ordered[ordered != suspect] - suspect)) < _NEAR:
        return None
    return float(suspect)
