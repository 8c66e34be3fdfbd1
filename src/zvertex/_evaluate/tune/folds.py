"""Assign events to folds and samples by who they are, so that chunking cannot matter."""

import numpy as np

from zvertex._arrays.events import Events
from zvertex._types import Array, Doubles

N_FOLDS = 5


def _mix(x: Array) -> Array:
    """SplitMix64's finaliser."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(x ^ (x >> np.uint64(31)))


def draws(events: Events, seed: int) -> tuple[Array, Doubles]:
    """Each event's fold, and a uniform number from 0 to 1 for subsampling."""
    stream = np.random.SeedSequence([seed, events.file_index]).generate_state(1, np.uint64)
    bits = _mix(events.entries.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + stream)
    return (bits % np.uint64(N_FOLDS)).astype(np.int64), (bits >> np.uint64(11)) * 2.0**-53
