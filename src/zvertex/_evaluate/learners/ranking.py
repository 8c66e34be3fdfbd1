"""Learn multivertex's ranking: a softmax over vertices, kinds of signal, and "none of them"."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from zvertex._arrays.tracks import Tracks
from zvertex._evaluate.learners import perceptron
from zvertex._finders.multivertex.networks import RANKING, Layers
from zvertex._finders.multivertex.run import run
from zvertex._finders.parameters import Settings
from zvertex._types import Array, Doubles

_HARDEST, _OTHERS = 10, 3  # vertices kept of an event; a few stand for all the softer ones
_HARDNESS = [RANKING.features.index(name) for name in ("sum_pt", "sum_pt2")]
_CLOSE = 0.25  # of the window: if a vertex is this close to the truth, farther ones are wrong
_ABSENT = -1e3


@dataclass(frozen=True)
class Examples:
    """`rows[event, vertex]`: ln of how many vertices it stands for, 1 if it is right, features."""

    rows: Array

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def features(self) -> Array:
        return self.rows[:, :, 2:]

    def slope(self, kinds: Array | None = None, trust: float = 0.0) -> perceptron.Slope:
        """With `kinds`, a share `trust` of the loss asks for the event's own kind of signal."""
        log_weights, is_right = self.rows[:, :, :1].copy(), self.rows[:, :, 1:2].copy()

        def shares(odds: Array) -> Array:
            return np.asarray(odds / (odds.sum(axis=(1, 2), keepdims=True) + 1e-30))

        def slope(outputs: Array, chosen: Array) -> Array:
            odds = np.exp(np.clip(outputs + log_weights[chosen], -30, 50))
            wanted = shares(odds * is_right[chosen])
            if kinds is not None:
                is_own = np.arange(outputs.shape[2]) == kinds[chosen, None, None]
                wanted += trust * (shares(wanted * is_own) - wanted)
            return np.asarray(odds / (1 + odds.sum(axis=(1, 2), keepdims=True)) - wanted)

        return slope

    def losses(self, layers: Layers) -> Doubles:
        """Each event's negative log-likelihood."""
        scores = logsumexp(perceptron.outputs(layers, self.features), axis=2) + self.rows[:, :, 0]
        is_right = self.rows[:, :, 1] > 0
        right = logsumexp(np.where(is_right, scores, _ABSENT), axis=1) * is_right.any(axis=1)
        return np.asarray(np.logaddexp(logsumexp(scores, axis=1), 0) - right, float)


def examples_of(tracks: Tracks, truth: Doubles, settings: Settings) -> tuple[Examples, Array]:
    """One for each event, and its tier: -1 if it has no vertex."""
    found = run(tracks, settings, ["ranking_features"])
    offsets, table = found.offsets("ranking_features"), found.out.ranking_features
    z, features = table[:, 0], table[:, 1:]
    counts = np.diff(offsets)
    event = np.repeat(np.arange(len(tracks)), counts)
    miss, nearest = abs(z - truth[event]) / settings["window"], np.full(len(tracks), np.inf)
    np.minimum.at(nearest, event, miss)
    is_right = miss < np.where(nearest < _CLOSE, _CLOSE, 1)[event]

    place = np.arange(len(z)) - offsets[event]
    order = np.lexsort((-features[:, _HARDNESS].sum(axis=1), ~is_right, event))
    luck = z[order] * 1e3 % 1  # as good as random, and the same however events are chunked
    order = order[np.lexsort((np.minimum(place, _HARDEST + luck), event))]
    stands_for = np.where(place < _HARDEST, 1, np.maximum((counts[event] - _HARDEST) / _OTHERS, 1))

    rows = np.zeros((len(tracks), _HARDEST + _OTHERS, 2 + features.shape[1]), np.float32)
    rows[counts > 0, :, 2:] = features[offsets[:-1][counts > 0], None]  # filler of a usual size
    rows[:, :, 0] = _ABSENT
    kept = place < _HARDEST + _OTHERS
    rows[event[kept], place[kept]] = np.column_stack(
        [np.log(stands_for[kept]), is_right[order[kept]], features[order[kept]]]
    )
    tiers = np.where(counts > 0, found.of_events("tier"), -1).astype(np.int8)
    for tier, names in enumerate(RANKING.tiers.values()):
        rows[tiers == tier, :, 2 + len(names) :] = 0
    return Examples(rows), tiers
