"""A problem in the input, and what several checks for one start from."""

from typing import NamedTuple

import numpy as np

from zvertex._arrays.lists import picked_rows
from zvertex._arrays.tracks import Tracks
from zvertex._types import Array, Offsets

FAR = 900.0  # mm; no collision is this far from the centre
_RIVAL = 4  # the fourth commonest value shows how often a digitised z recurs by chance
_NEAR = 12.0  # mm


class Problem(NamedTuple):
    """`text` says what was seen and what to do. A run gives one warning for each `topic`."""

    topic: str
    text: str


def around_hardest(
    tracks: Tracks, n_events: int
) -> tuple[Offsets, Offsets, Array | slice, Offsets]:
    """Of the first events with a usable track: their numbers, offsets, rows and hardest rows.

    The hardest track marks a vertex, most often the signal's, without running a finder.
    """
    first = tracks.offsets[: n_events + 1]
    z, pt = tracks.z[: first[-1]], tracks.pt[: first[-1]]
    pt = np.where(np.isfinite(z) & (pt < np.inf), pt, 0)
    filled = np.flatnonzero(first[1:] > first[:-1])
    most = np.zeros(len(first) - 1, pt.dtype)
    most[filled] = np.maximum.reduceat(pt, first[filled]) if len(filled) else 0
    events = np.flatnonzero(most > 0)
    hardest = np.flatnonzero(pt == np.repeat(most, np.diff(first)))
    offsets, rows = picked_rows(first, events if len(events) < len(most) else slice(None))
    return events, offsets, rows, hardest[np.searchsorted(hardest, first[events])]


# A value that stands for "none", found by how often it recurs and not by what it is.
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
