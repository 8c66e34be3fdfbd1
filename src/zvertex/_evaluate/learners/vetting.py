"""Learn which of multivertex's candidates are real: spurious, of one track, or of more."""

from typing import NamedTuple

import numpy as np

from zvertex._arrays.lists import Lists
from zvertex._arrays.tracks import Tracks
from zvertex._base.errors import DataError
from zvertex._evaluate.learners import perceptron
from zvertex._finders.multivertex.networks import VETTING
from zvertex._finders.multivertex.run import run
from zvertex._finders.parameters import Settings
from zvertex._jit import kernel
from zvertex._types import Array, Doubles, Offsets

_MATCH = 0.3  # mm, or more with a wider window or coarser tracks
_MATCHED_ERROR, _MATCH_POWER = 0.18, 0.67  # mm, 1: so it is 1 mm for tracks good to 1.1 mm
_ERROR, _FINE_ERROR = map(VETTING.features.index, ("error", "event_fine_error"))


class Candidates(NamedTuple):
    features: Array
    labels: Array  # the number of its collision's tracks, up to 2; 0 if it is spurious
    tiers: Array
    events: Array


def examples_of(
    tracks: Tracks, true_z: Lists, true_n_tracks: Lists, settings: Settings
) -> Candidates:
    if not np.array_equal(true_z.offsets, true_n_tracks.offsets):
        raise DataError(
            "The true vertices' z and their numbers of tracks have different lengths. Check "
            "--true-vertex-z and --true-vertex-n-tracks."
        )
    found = run(tracks, settings, ["vetting_features"])
    offsets, rows = found.offsets("vetting_features"), found.out.vetting_features
    features = rows[:, 1:].astype(np.float32)
    event = np.repeat(np.arange(len(tracks)), np.diff(offsets))
    order = np.lexsort((features[:, _ERROR], event))
    labels, n_tracks = (
        np.zeros(len(order), np.int8),
        np.digitize(np.nan_to_num(true_n_tracks.values), [1, 2]),
    )
    errors = np.zeros(len(tracks))
    errors[event] = np.exp(features[:, _FINE_ERROR])
    unit = _MATCH * np.maximum(
        (errors / _MATCHED_ERROR) ** _MATCH_POWER, max(settings["window"], 1)
    )
    z, true = rows[order, 0] / unit[event], true_z.values / np.repeat(unit, true_z.counts)
    _label(offsets, z, true_z.offsets, true, n_tracks, labels)
    tiers = found.of_events("has_d0")[event].astype(np.int8)
    return Candidates(features[order], labels, tiers, event)


@kernel
def _label(
    offsets: Offsets,
    z: Doubles,
    true_offsets: Offsets,
    true_z: Doubles,
    unclaimed: Array,
    labels: Array,
) -> None:
    """Candidates take the nearest free collision within 1 in turn, the most precise first.

    Of a collision found twice, the weaker half is then the spurious one, and only it is dropped.
    """
    for event in range(len(offsets) - 1):
        for i in range(offsets[event], offsets[event + 1]):
            nearest, least = -1, 1.0
            for j in range(true_offsets[event], true_offsets[event + 1]):
                if unclaimed[j] > 0 and abs(z[i] - true_z[j]) < least:
                    nearest, least = j, abs(z[i] - true_z[j])
            if nearest >= 0:
                labels[i], unclaimed[nearest] = unclaimed[nearest], 0


def slope_for(labels: Array) -> perceptron.Slope:
    def slope(outputs: Array, chosen: Array) -> Array:
        odds = np.exp(np.clip(outputs, -30, 30))
        is_true = labels[chosen, None] == (1, 2)
        return np.asarray(odds / (1 + odds.sum(axis=1, keepdims=True)) - is_true)

    return slope
