"""The vertices' resolution and pulls, from the two halves of each."""

from typing import Any

import numpy as np

from zvertex._evaluate.scores.core_width import core_width
from zvertex._finders.halves import Splits
from zvertex._types import Array, Doubles

_EDGES = (2, 4, 6, 9, 13, 19, 28, 42, 64, 100, 160, 300, 1000, 10**9)  # of the number of tracks
_LEAST_VERTICES = 30
_SAME_COLLISION = 4.5  # widths of the pulls


def _of_one_collision(pulls: Doubles) -> Array:
    near = np.ones(len(pulls), bool)
    for _ in range(3):
        near = np.abs(pulls) <= _SAME_COLLISION * core_width(pulls[near])[0]
    return near


def pull_width(splits: Splits) -> tuple[float, float]:
    """And its error; NaN from too few. Of the larger half of vertices, as signals mostly are."""
    if len(splits.pull) < 2 * _LEAST_VERTICES:
        return np.nan, np.nan
    pulls = splits.pull[splits.n_tracks >= np.median(splits.n_tracks)]
    return core_width(pulls[_of_one_collision(pulls)])


def resolutions(splits: Splits, scale: float) -> list[dict[str, Any]]:
    """A record for each range of the number of tracks. The pulls are with errors times `scale`."""
    ranges, records = np.searchsorted(_EDGES, splits.n_tracks, side="right"), []
    for place in np.flatnonzero(np.bincount(ranges) >= _LEAST_VERTICES):
        rows = np.flatnonzero(ranges == place)
        rows = rows[_of_one_collision(splits.pull[rows])]
        resolution = core_width(splits.pull[rows] * splits.z_err[rows])
        pull = core_width(splits.pull[rows] / scale)
        records.append(
            {
                "n_tracks": float(splits.n_tracks[rows].mean()),
                "fewest_tracks": int(splits.n_tracks[rows].min()),
                "most_tracks": int(splits.n_tracks[rows].max()),
                "n_vertices": len(rows),
                **dict(zip(("resolution", "resolution_err"), resolution, strict=True)),
                **dict(zip(("pull", "pull_err"), pull, strict=True)),
            }
        )
    return records
