"""Batches of events: one detector, one kind of signal and one pile-up in each."""

from dataclasses import dataclass

import numpy as np

from training import detectors, faults
from training.collisions import FIELDS, Pool, blurred, moved, training_pool, turned
from training.topologies import Topologies
from zvertex._arrays.lists import Lists
from zvertex._arrays.samples import offsets_of

# How often each is the signal, and which of the ranking's outputs stands for it. Soft signals count
# most, because the hard ones are found anyway.
SIMULATED = {
    "vbfhinv": (0.27, 0),
    "zmumu": (0.12, 1),
    "hgg": (0.22, 2),
    "wmunu": (0.12, 3),
    "ttbar": (0.04, 4),
}
TOPOLOGIES = {
    "invisible": (0.03, 5),
    "dijet": (0.06, 6),
    "hard_jets": (0.03, 4),
    "monojet": (0.02, 0),
    "tau_pair": (0.04, 7),
    "four_leptons": (0.03, 1),
    "lepton_and_jets": (0.03, 3),
}
PARAMETRIC = {
    "vbfhinv": (0.26, 0),
    "zmumu": (0.22, 1),
    "hgg": (0.08, 2),
    "wlnu": (0.09, 3),
    "ttbar": (0.04, 4),
    "hardjets": (0.03, 4),
    "jets": (0.15, 6),
    "hbb": (0.04, 6),
    "photonjet": (0.04, 0),
    "ztautau": (0.06, 7),
    "longlived": (0.02, 7),
}
SOFT_KIND, ION_KIND = 5, 4
PILEUPS = {0: 0.07, 2: 0.05, 8: 0.08, 25: 0.15, 60: 0.38, 120: 0.13, 200: 0.17}
SIMULATED_SHARE, ION_SHARE = 0.32, 0.03  # of batches
FAULTY_SHARE = 0.4  # of those from the simulated detector
TOLD_SHARE = 0.5  # of batches, in which the finder knows the beam's width
BEAM_WIDTH, BEAM_LENGTH = 0.0125, 50.0  # mm, of the simulated detector
MOST_TRACKS = 5000  # in an event: detectors that see more of each collision run at less pile-up
N_SOFT = 1000  # collisions that a parametric detector measures, to draw its pile-up from
MOST_NUCLEONS = 400


@dataclass(frozen=True)
class Batch:
    tracks: dict  # flat arrays, in order of event
    offsets: np.ndarray
    kind: int
    true_z: np.ndarray
    vertex_z: Lists  # of all collisions
    vertex_n_tracks: Lists
    settings: dict  # that a user of this detector would give


class Mixer:
    def __init__(self, simulated, particles, without=None, *, is_held=False):
        """From one part of two folders of pools. `without` names a process to leave out."""
        names = [name for name in ("minbias", *SIMULATED) if name != without]
        self.pools = {name: training_pool(simulated, name).part(is_held) for name in names}
        self.minbias = self.pools.pop("minbias")
        self.topologies = Topologies(self.pools)
        self.signals = {name: SIMULATED[name] for name in self.pools} | TOPOLOGIES
        self.processes = {name: PARAMETRIC[name] for name in PARAMETRIC if name != without}
        self.particles = {
            name: detectors.particle_pool(particles, name).part(is_held)
            for name in ("minbias", *self.processes)
        }

    def batch(self, n, rng, *, blur, collisions=np.inf):
        """n events, or fewer if they would hold more `collisions`, or are of heavy ions."""
        pileup = _pick(PILEUPS, rng) * np.exp(rng.normal(0, 0.2))
        n = int(min(n, 1 + collisions / (1 + pileup)))
        # Where there is little else, the collision that was recorded may well be a soft one.
        is_soft = rng.random() < 0.005 + 0.6 / (1 + (pileup / 2) ** 4)
        make = self._simulated if rng.random() < SIMULATED_SHARE else self._parametric
        return make(n, pileup, is_soft, blur, rng)

    def _simulated(self, n, pileup, is_soft, blur, rng):
        name, kind = _process(self.signals, is_soft, rng)
        pool = self.minbias if is_soft else self.pools.get(name)
        signal = pool.draw(n, rng) if pool else self.topologies.draw(name, n, rng)
        n_pileup = rng.poisson(pileup, n)
        others, size = self.minbias.draw(n_pileup.sum(), rng), n + n_pileup.sum()
        tracks = turned(signal + others.but(others.owner + n), size, rng)
        tracks = blurred(tracks, size, rng) if blur else tracks
        tracks = tracks.but(is_real=np.ones(len(tracks)), is_adrift=np.zeros(len(tracks)))
        if rng.random() < FAULTY_SHARE:
            tracks = faults.with_some(faults.OF_SIMULATED, tracks, rng)
        length = BEAM_LENGTH * np.exp(rng.normal(0, 0.1))
        return _overlaid(tracks, n_pileup, kind, (BEAM_WIDTH, length), {}, rng)

    def _parametric(self, n, pileup, is_soft, blur, rng):
        card = detectors.random_card(rng)
        if card["acceptance"]["eta_range"][0] > 0:  # forward detectors run at less pile-up
            pileup *= faults.log_uniform(rng, 0.08, 0.6)

        def measured(name, size):
            return detectors.tracks_of(self.particles[name], size, card, rng, blur=blur)

        n_soft = int(min(N_SOFT, 100 + n * pileup))
        soft = Pool(measured("minbias", n_soft), n_soft)
        if rng.random() < ION_SHARE:  # as many soft collisions at one point
            n, pileup, kind = max(n // 4, 1), rng.choice([0, 2]), ION_KIND
            nucleons = faults.log_uniform(rng, 4, MOST_NUCLEONS, n).astype(int)
            signal = soft.draw(nucleons.sum(), rng)
            signal = signal.but(np.repeat(np.arange(n), nucleons)[signal.owner])
        else:
            name, kind = _process(self.processes, is_soft, rng)
            signal = measured(name, n)
        most = MOST_TRACKS * n_soft / max(len(soft.tracks), 1)
        n_pileup = rng.poisson(min(pileup, most * rng.uniform(0.5, 1)), n)
        others = soft.draw(n_pileup.sum(), rng)
        tracks = signal + others.but(others.owner + n)
        tracks = faults.with_some(faults.OF_PARAMETRIC, tracks, rng)
        beam, finest = card["beam"], card["resolution"]["z_constant"][0]
        settings = {"window": max(1.0, 3 * finest)}
        if rng.random() < TOLD_SHARE:
            settings["beam_width"] = beam["sigma_xy"]
        return _overlaid(tracks, n_pileup, kind, (beam["sigma_xy"], beam["sigma_z"]), settings, rng)


def _overlaid(tracks, n_pileup, kind, beam, settings, rng):
    """The signals are the first owners, and the pile-up of each event follows in turn."""
    n, (width, length) = len(n_pileup), beam
    event = np.r_[np.arange(n), np.repeat(np.arange(n), n_pileup)]
    size = len(event)
    (x, y), z = rng.normal(0, width, (2, size)), rng.normal(0, length, size)
    tracks = moved(tracks, x, y, z)
    adrift = np.flatnonzero(tracks.is_adrift)
    tracks.z[adrift] = rng.normal(0, length, len(adrift))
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
        settings=settings,
    )


def _process(signals, is_soft, rng):
    if is_soft:
        return "minbias", SOFT_KIND
    name = _pick({name: share for name, (share, _) in signals.items()}, rng)
    return name, signals[name][1]


def _pick(shares, rng):
    weights = np.array(list(shares.values()))
    return list(shares)[rng.choice(len(shares), p=weights / weights.sum())]
