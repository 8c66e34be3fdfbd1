"""The vertices' resolution and pulls, from the two halves of each."""

from typing import Any

import numpy as np

from zvertex._arrays.tracks import Tracks
from zvertex._evaluate.scores.core_width import core_width
from zvertex._finders.halves import Splits
from zvertex._finders.method import Method
from zvertex._finders.parameters import Settings
from zvertex._types import Array, Doubles

_EDGES = (4, 6, 9, 13, 19, 28, 42, 64, 100, 160, 300, 1000, 10**9)  # of the number of tracks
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


def unseen_by_halves(method: Method, settings: Settings, tracks: Tracks, width: float) -> float:
    """The factor by which the beam's width adds to the pulls of a method that fits no x and y.

    A vertex beside the beam's axis shifts all tracks of a jet alike, and so both halves.
    `width` is that of the halves' pulls.
    """
    if "d0" in method.reads or not {"eta", "phi"} <= tracks.columns.keys():
        return 1.0
    found = method.run(tracks, settings, 1, ["association"])
    event = tracks.event_indices()
    errors = np.asarray(method.z_errors(tracks, settings))
    weight = np.nan_to_num(found["association"].values / errors**2)
    levers = weight * np.sinh(tracks.columns["eta"]) / np.bincount(event, weight)[event]
    cos, sin = np.cos(tracks.columns["phi"]), np.sin(tracks.columns["phi"])
    x, y, alone = (np.bincount(event, levers * k, len(tracks)) for k in (cos, sin, levers))
    excess = (x**2 + y**2 - alone) * (settings["beam_width"] / (width * found["z_err"])) ** 2
    excess = excess[np.isfinite(excess)].clip(-0.5)
    return float(np.exp(np.log1p(excess).mean() / 2)) if len(excess) else 1.0


def resolutions(splits: Splits, scale: float) -> list[dict[str, Any]]:
    """A record for each range of the number of tracks. The pulls are with errors times `scale`."""
    ranges, records = np.searchsorted(_EDGES, splits.n_tracks, side="right"), []
    for place in 1 + np.flatnonzero(np.bincount(ranges)[1:] >= _LEAST_VERTICES):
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
