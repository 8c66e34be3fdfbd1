"""Run a method on two halves of each event's tracks. How they differ shows its errors."""

from typing import NamedTuple

import numpy as np

from zvertex._arrays.lists import Lists
from zvertex._arrays.samples import offsets_of
from zvertex._arrays.tracks import Tracks
from zvertex._finders.method import Columns, Method
from zvertex._finders.parameters import Settings
from zvertex._types import Array, Doubles

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio
_FARTHEST = 10.0  # errors: halves that lie farther apart are of different collisions
_LIMIT = 1e4  # mm


class Splits(NamedTuple):
    """A value for each vertex that both halves have."""

    event: Array
    pull: Doubles  # the difference of the halves' z, over its error
    z_err: Doubles  # of both halves together
    n_tracks: Array  # likewise
    is_signal: Array  # to either half


def split_vertices(method: Method, settings: Settings, tracks: Tracks, threads: int = 1) -> Splits:
    """For a method with `z_err`, and tracks that are on the beam.

    The whole event is halved, not each vertex, whose choice of tracks would hide their scatter.
    """
    event = tracks.event_indices()
    owner = event + len(tracks) * _coins(tracks)
    order, per_track = np.argsort(owner, kind="stable"), tracks.per_track()
    columns = {k: v[order] if k in per_track else np.tile(v, 2) for k, v in tracks.columns.items()}
    halves = Tracks(offsets_of(np.bincount(owner, minlength=2 * len(tracks))), **columns)
    listed = next((name for name in ("vertices", "candidates") if name in method.extras), "")
    found = method.run(halves, settings, threads, [listed] if listed else [])
    z, z_err, n_tracks = (
        _lists(found, listed, *names)
        for names in (["z"], ["z_err"], ["n_tracks", "n_vertex_tracks"])
    )
    owner = np.repeat(np.arange(len(halves)), z.counts)
    is_signal = np.arange(len(owner)) == z.offsets[owner]
    usable = (np.abs(z.values) < _LIMIT) & (z_err.values > 0) & (z_err.values < _LIMIT)
    event, errors = owner % max(len(tracks), 1), z_err.values
    first, second = (np.flatnonzero(usable & ((owner < len(tracks)) == side)) for side in (1, 0))
    first, second = _mutually_nearest(event * 8 * _LIMIT + z.values, first, second)
    spread = np.hypot(errors[first], errors[second])
    pull = (z.values[first] - z.values[second]) / spread
    splits = Splits(
        event[first],
        pull,
        errors[first] * errors[second] / spread,
        n_tracks.values[first] + n_tracks.values[second],
        is_signal[first] | is_signal[second],
    )
    kept = (np.abs(pull) < _FARTHEST) & (event[first] == event[second])
    return Splits(*(column[kept] for column in splits))


def _coins(tracks: Tracks) -> Array:
    """0 or 1 from each track's own values, so that neither their order nor chunks matter."""
    bits = np.zeros(len(tracks.z), np.uint64)
    for values in (tracks.pt, tracks.z):
        bits = (bits ^ values.astype(np.float32).view(np.uint32)) * _GOLDEN
        bits ^= bits >> np.uint64(32)
    return np.asarray((bits * _GOLDEN) >> np.uint64(63), np.int64)


def _lists(found: Columns, listed: str, *names: str) -> Lists:
    if not listed:
        return Lists(np.arange(len(found["z"]) + 1), found[names[-1]])
    lists: Lists = next(found[key] for name in names if (key := f"{listed}.{name}") in found)
    return lists


def _mutually_nearest(places: Doubles, first: Array, second: Array) -> tuple[Array, Array]:
    """Among two sets of indices into `places`."""
    if not len(first) or not len(second):
        return first[:0], second[:0]

    def nearest(to: Array, among: Array) -> Array:
        among = among[np.argsort(places[among], kind="stable")]
        return among[np.searchsorted((places[among[1:]] + places[among[:-1]]) / 2, places[to])]

    partners = nearest(first, second)
    mutual = nearest(partners, first) == first
    return first[mutual], partners[mutual]
