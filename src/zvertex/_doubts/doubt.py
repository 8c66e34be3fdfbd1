"""A doubt, and the rough vertex that several checks start from."""

from typing import NamedTuple

import numpy as np

from zvertex._arrays.lists import picked_rows
from zvertex._arrays.tracks import Tracks
from zvertex._types import Array, Offsets


class Doubt(NamedTuple):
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
