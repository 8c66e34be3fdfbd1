"""Scores that need each track's true vertex: classes of vertices, and the signal's tracks."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zvertex._arrays.events import Events
from zvertex._arrays.lists import Lists
from zvertex._evaluate.scores.pairing import LEAST_TRACKS
from zvertex._types import Array, Doubles

_CLEAN_SHARE = 0.7  # vertexMatchThreshold of ACTS' VertexTruthMatcher
_CMS_DISTANCE, _CMS_ERRORS = 1.0, 3.0  # absZ (mm) and sigmaZ of VertexAssociatorByPositionAndTracks
# Right labels put nearly all tracks nearer to their vertex than to another, and wrong ones half.
_LEAST_NEARER, _ENOUGH_TRACKS = 0.75, 50


@dataclass(frozen=True)
class VertexClasses:
    """Shares of the found vertices, with standard errors.

    `clean`, `merged`, `split` and `fake` go by tracks, as in ACTS, and add up to 1. `efficiency` is
    the share of true vertices that are found as clean or merged. Those that begin with `cms_` go by
    position, as in CMS, and may overlap.
    """

    clean: float
    clean_error: float
    merged: float
    merged_error: float
    split: float
    split_error: float
    fake: float
    fake_error: float
    efficiency: float
    efficiency_error: float
    cms_merged: float
    cms_merged_error: float
    cms_duplicate: float
    cms_duplicate_error: float
    cms_fake: float
    cms_fake_error: float


@dataclass(frozen=True)
class TrackScores:
    """Of the tracks that a method gives to the signal, in the events where its vertex is right.

    `purity` is the share of them that are truly the signal's, and `efficiency` the share of the
    signal's tracks that are among them. `pt_purity` and `pt_efficiency` are means over events of
    the same shares in ΣpT. Each `_error` is one standard error.
    """

    purity: float
    purity_error: float
    efficiency: float
    efficiency_error: float
    pt_purity: float
    pt_purity_error: float
    pt_efficiency: float
    pt_efficiency_error: float


class TrueTracks(NamedTuple):
    vertices: Lists  # the z of every collision
    event: Array  # of each track
    vertex: Array  # of each track: an index into `vertices.values`, or -1
    is_known: Array  # of each event
    tally: Array  # what `doubt_about` needs; it adds up over chunks

    @staticmethod
    def of(events: Events, z: Doubles) -> "TrueTracks | None":
        """`z` is that of the tracks, about the beam."""
        labels, true = events.lists("true_track_vertex"), events.lists("true_vertex_z")
        if labels is None or true is None:
            return None
        event, places = _events_of(labels), labels.values
        is_known = true.counts > 0
        is_known &= (np.bincount(event, ~np.isnan(places), len(true)) > 0) | (labels.counts == 0)
        first, size = true.offsets[event], true.counts[event]
        named = is_known[event] & (places >= 0)
        valid = named & (places < size) & (places == np.floor(places))
        vertex = np.where(valid, first + np.where(valid, places, 0).astype(np.int64), -1)
        tried = np.flatnonzero(valid & (size > 1))
        other = first[tried] + (vertex[tried] - first[tried] + 1) % size[tried]
        own, rival = (abs(z[tried] - true.values[k]) for k in (vertex[tried], other))
        tally = np.array([np.sum(named & ~valid), np.sum(own < rival), np.sum(own > rival)])
        return TrueTracks(true, event, vertex, is_known, tally)


def doubt_about(tally: Array) -> str:
    """Why the labels cannot be what they are taken for, if so."""
    n_invalid, n_nearer, n_farther = tally
    if n_invalid:
        return f"for {n_invalid:,} tracks it is no place in true_vertex_z"
    if (n := n_nearer + n_farther) >= _ENOUGH_TRACKS and n_nearer < _LEAST_NEARER * n:
        return f"{n_farther / n:.0%} of the tracks lie nearer to the next vertex than to their own"
    return ""


def count_classes(
    true: TrueTracks, owners: Array, z: Lists, z_err: Doubles, sum_pt2: Doubles
) -> Array:
    """[event, share of `VertexClasses`, passed or total]. `owners` is the output `track_vertex`."""
    n_found, n_true, event = len(z.values), len(true.vertices.values), _events_of(z)
    taken = owners >= 0
    found, origin = (z.offsets[true.event] + owners)[taken], true.vertex[taken]
    keys, shared = np.unique((found * n_true + origin)[origin >= 0], return_counts=True)
    best = _best_of_each(keys // max(n_true, 1), shared)
    majority, most = np.full(n_found, -1), np.zeros(n_found)
    places, origins = np.divmod(keys[best], max(n_true, 1))
    majority[places], most[places] = origins, shared[best]

    is_fake = (most == 0) | (np.bincount(found, origin < 0, n_found) > most)
    real, is_main = np.flatnonzero(~is_fake), np.zeros(n_found, bool)
    is_main[real[_best_of_each(majority[real], sum_pt2[real])]] = True
    is_pure = most / np.maximum(np.bincount(found, minlength=n_found), 1) >= _CLEAN_SHARE
    is_wanted = np.bincount(true.vertex[true.vertex >= 0], minlength=n_true) >= LEAST_TRACKS

    near, partner = _within_reach(z, z_err, true.vertices)
    at = np.searchsorted(keys, pairs := near * n_true + partner)
    common = np.where(np.append(keys, -1)[at] == pairs, np.append(shared, 0)[at], 0)
    best, is_duplicate = _best_of_each(near, common), np.zeros(n_found, bool)
    is_duplicate[near[best]] = np.bincount(partner, minlength=n_true)[partner[best]] > 1
    n_partners = np.bincount(near, minlength=n_found)

    def of_found(passes: Array) -> tuple[Array, Array]:
        return np.bincount(event, passes, len(z)), z.counts

    shares = [
        *map(of_found, (is_main & is_pure, is_main & ~is_pure, ~is_main & ~is_fake, is_fake)),
        (
            np.bincount(event[is_main], is_wanted[majority[is_main]], len(z)),
            np.bincount(_events_of(true.vertices), is_wanted, len(z)),
        ),
        *map(of_found, (n_partners > 1, is_duplicate, n_partners == 0)),
    ]
    return np.asarray((np.array(shares) * true.is_known).transpose(2, 0, 1))


def count_signal_tracks(
    true: TrueTracks, truth: Doubles, pt: Array, given: Array, is_right: Array
) -> Array:
    """[event, share of `TrackScores`, passed or total]. `given` marks the method's tracks."""
    event, signal = _events_of(true.vertices), np.full(len(truth), -2)
    nearness = -np.nan_to_num(abs(true.vertices.values - truth[event]), nan=np.inf)
    nearest = _best_of_each(event, nearness)
    signal[event[nearest]] = nearest
    usable = np.isfinite(pt) & (pt > 0)
    is_signal, given = usable & (true.vertex == signal[true.event]), usable & given
    shares: list[tuple[Array, Array]] = []
    for weights in (np.ones(len(pt)), pt):
        both, *wholes = (
            np.bincount(true.event[kept], weights[kept], len(truth))
            for kept in (given & is_signal, given, is_signal)
        )
        if weights is pt:  # by event, or a few badly measured tracks would decide it
            shares += [(both / np.where(whole > 0, whole, 1), whole > 0) for whole in wholes]
        else:
            shares += [(both, whole) for whole in wholes]
    return np.asarray((np.array(shares) * (true.is_known & is_right)).transpose(2, 0, 1))


def _events_of(lists: Lists) -> Array:
    return np.repeat(np.arange(len(lists)), lists.counts)


def _best_of_each(groups: Array, merits: Array) -> Array:
    """The index of each group's highest merit; of equal ones, the first."""
    order = np.lexsort((-merits, groups))
    return np.asarray(order[np.diff(groups[order], prepend=-1) != 0])


def _within_reach(z: Lists, z_err: Doubles, true: Lists) -> tuple[Array, Array]:
    """Indices of the found and the true vertex of every pair that CMS would associate."""
    listed = np.flatnonzero(np.isfinite(true.values))
    places = _events_of(true)[listed] + 1j * true.values[listed]  # these sort by event, then by z
    order, reach = np.argsort(places), np.nan_to_num(np.minimum(_CMS_ERRORS * z_err, _CMS_DISTANCE))
    centres = _events_of(z) + 1j * z.values
    low = np.searchsorted(places[order], centres - 1j * reach, "right")
    high = np.searchsorted(places[order], centres + 1j * reach, "left")
    counts = np.maximum(high - low, 0)
    found = np.repeat(np.arange(len(counts)), counts)
    partners = listed[order[np.arange(len(found)) + (low + counts - np.cumsum(counts))[found]]]
    in_order = np.lexsort((partners, found))
    return found[in_order], partners[in_order]
