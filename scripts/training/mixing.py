"""Batches of events: one kind of signal, one pile-up and one set of faults in each."""

from dataclasses import dataclass

import numpy as np

from training.collisions import FIELDS, blurred, moved, training_pool, turned
from training.faults import FAULTS
from training.topologies import Topologies
from zvertex._arrays.lists import Lists
from zvertex._arrays.samples import offsets_of

# How often each is the signal, and which of the ranking's outputs stands for it. Soft signals count
# most, because the hard ones are found anyway.
PROCESSES = {
    "vbfhinv": (0.27, 0),
    "zmumu": (0.12, 1),
    "hgg": (0.22, 2),
    "wmunu": (0.12, 3),
    "ttbar": (0.04, 4),
}
TOPOLOGIES = {
    "invisible": (0.04, 5),
    "dijet": (0.03, 6),
    "hard_jets": (0.03, 4),
    "monojet": (0.02, 0),
    "tau_pair": (0.05, 7),
    "four_leptons": (0.03, 1),
    "lepton_and_jets": (0.03, 3),
}
SOFT_KIND = 5
PILEUPS = {0: 0.06, 2: 0.04, 8: 0.05, 25: 0.15, 60: 0.42, 120: 0.13, 200: 0.15}
FAULTY_SHARE = 0.5
BEAM_WIDTH, BEAM_LENGTH = 0.0125, 50.0  # mm


@dataclass(frozen=True)
class Batch:
    tracks: dict  # flat arrays, in order of event
    offsets: np.ndarray
    kind: int
    true_z: np.ndarray
    vertex_z: Lists  # of all collisions
    vertex_n_tracks: Lists


class Mixer:
    def __init__(self, folder, without=None):
        """`without` names a process to leave out altogether."""
        self.minbias = training_pool(folder, "minbias")
        self.pools = {name: training_pool(folder, name) for name in PROCESSES if name != without}
        self.topologies = Topologies(self.pools)
        self.signals = {name: PROCESSES[name] for name in self.pools} | TOPOLOGIES

    def batch(self, n, rng, *, blur):
        pileup = _pick(PILEUPS, rng) * np.exp(rng.normal(0, 0.15))
        n_pileup = rng.poisson(pileup, n)
        event = np.r_[np.arange(n), np.repeat(np.arange(n), n_pileup)]
        size = len(event)
        (signal, kind), others = self._signal(n, pileup, rng), self.minbias.draw(size - n, rng)
        tracks = turned(signal + others.but(others.owner + n), size, rng)
        tracks = blurred(tracks, size, rng) if blur else tracks
        tracks = tracks.but(is_real=np.ones(len(tracks)))
        if rng.random() < FAULTY_SHARE:
            for fault, chance in FAULTS:
                if rng.random() < chance:
                    tracks = fault(tracks, rng)
        x, y = rng.normal(0, BEAM_WIDTH, (2, size))
        z = rng.normal(0, BEAM_LENGTH * np.exp(rng.normal(0, 0.1)), size)
        tracks = moved(tracks, x, y, z)
        n_tracks = np.bincount(tracks.owner, tracks.is_real, size)
        by_event = np.argsort(event[tracks.owner].astype(np.uint16), kind="stable")
        vertices, vertex_offsets = np.argsort(event, kind="stable"), offsets_of(1 + n_pileup)
        return Batch(
            tracks={name: tracks.columns[name][by_event] for name in FIELDS},
            offsets=offsets_of(np.bincount(event[tracks.owner], minlength=n)),
            kind=kind,
            true_z=z[:n],
            vertex_z=Lists(vertex_offsets, z[vertices]),
            vertex_n_tracks=Lists(vertex_offsets, n_tracks[vertices]),
        )

    def _signal(self, n, pileup, rng):
        # Where there is little else, the collision that was recorded may well be a soft one.
        if rng.random() < 0.5 / (1 + pileup) ** 2:
            return self.minbias.draw(n, rng), SOFT_KIND
        name = _pick({name: share for name, (share, _) in self.signals.items()}, rng)
        if name in self.pools:
            return self.pools[name].draw(n, rng), self.signals[name][1]
        return self.topologies.draw(name, n, rng), self.signals[name][1]


def _pick(shares, rng):
    weights = np.array(list(shares.values()))
    return list(shares)[rng.choice(len(shares), p=weights / weights.sum())]
