"""Signals that the pools lack, put together from their leptons, jets and underlying events."""

import numpy as np

from training.collisions import Pool

LEPTON_PT = 15.0  # GeV: in a Z or W event, a harder track is taken for its lepton
JET_SEED_PT, JET_CONE = 5.0, 0.5


class Topologies:
    def __init__(self, pools):
        """From whichever of the processes' pools there are."""
        bosons = [pools[name] for name in ("zmumu", "wmunu") if name in pools]
        self.underlying = [Pool(p.tracks[p.tracks.pt < LEPTON_PT], len(p.counts)) for p in bosons]
        leptons = bosons[0].tracks[bosons[0].tracks.pt > LEPTON_PT]
        self.leptons = Pool(leptons.but(np.arange(len(leptons))), len(leptons))
        self.jets = [_jets(pools[name]) for name in ("ttbar", "vbfhinv", "hgg") if name in pools]

    def draw(self, kind, n, rng):
        """n collisions: an underlying event, with the kind's objects roughly back to back."""
        tracks = self.underlying[rng.integers(len(self.underlying))].draw(n, rng)
        axis = rng.uniform(0, 2 * np.pi, n)
        for place, make in enumerate(KINDS[kind]):
            part = make(self, n, rng)
            direction = axis + np.pi * place + rng.normal(0, 0.4 if place < 2 else 2, n)
            is_seen = rng.random(n) < 0.8
            tracks += part.but(phi=part.phi + direction[part.owner])[is_seen[part.owner]]
        return tracks

    def lepton(self, n, rng):
        tracks = self.leptons.draw(n, rng)
        return tracks.but(pt=tracks.pt * np.exp(rng.normal(-0.2, 0.6, n)), phi=np.zeros(n))

    def tau(self, n, rng):
        """One or three narrow prongs, from a flight of about 90 µm across the track."""
        first = self.lepton(n, rng)
        has_three = rng.random(n) < 0.15
        tracks = first + first[has_three] + first[has_three]
        size = len(tracks)
        share = rng.uniform(0.05, 0.8, size) / np.where(has_three[tracks.owner], 2, 1)
        flight, around = rng.exponential(0.09, size), rng.uniform(0, 2 * np.pi, size)
        worse = np.sqrt(1 + (3 / (tracks.pt * share)) ** 2)
        return tracks.but(
            pt=tracks.pt * share,
            eta=tracks.eta + rng.normal(0, 0.03, size),
            phi=rng.normal(0, 0.03, size),
            z=tracks.z * worse + flight * np.sin(around) * np.cosh(tracks.eta),
            d0=tracks.d0 * worse + flight * np.cos(around),
            z_err=tracks.z_err * worse,
            d0_err=tracks.d0_err * worse,
        )[tracks.pt * share > 0.9]

    def jet(self, n, rng):
        return self.jets[rng.integers(len(self.jets))].draw(n, rng)

    def hard_jet(self, n, rng):
        tracks = self.jet(n, rng)
        return tracks.but(pt=tracks.pt * np.exp(rng.uniform(0, 2, n))[tracks.owner])


KINDS = {
    "invisible": (),
    "dijet": (Topologies.jet, Topologies.jet),
    "hard_jets": (Topologies.hard_jet,) * 3,
    "monojet": (Topologies.jet,),
    "tau_pair": (Topologies.tau, Topologies.tau),
    "four_leptons": (Topologies.lepton,) * 4,
    "lepton_and_jets": (Topologies.lepton, Topologies.jet, Topologies.jet),
}


def _jets(pool):
    """The cone about the hardest track of each collision that has a hard one, turned to φ = 0."""
    tracks = pool.tracks
    by_pt = np.lexsort((-tracks.pt, tracks.owner))
    seed = by_pt[pool.starts[tracks.owner]]
    phi = (tracks.phi - tracks.phi[seed] + np.pi) % (2 * np.pi) - np.pi
    inside = np.hypot(phi, tracks.eta - tracks.eta[seed]) < JET_CONE
    jets = tracks.but(phi=phi)[inside & (tracks.pt[seed] > JET_SEED_PT)]
    kept, owner = np.unique(jets.owner, return_inverse=True)
    return Pool(jets.but(owner), len(kept))
