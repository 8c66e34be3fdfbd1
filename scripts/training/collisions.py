"""Collisions as tracks about their own vertex, so that they can be moved, turned and recombined."""

from dataclasses import dataclass
from pathlib import Path

import awkward as ak
import numpy as np
import uproot

FIELDS = ("z", "pt", "z_err", "eta", "phi", "d0", "d0_err", "cov_d0_z0", "charge")
HELD_EVERY = 10  # one collision in so many is kept from the fit


@dataclass(frozen=True)
class Tracks:
    """`columns[name][i]` belongs to the collision or the event `owner[i]`."""

    columns: dict
    owner: np.ndarray

    def __getattr__(self, name):
        if name not in self.columns:
            raise AttributeError(name)
        return self.columns[name]

    def __len__(self):
        return len(self.owner)

    def __getitem__(self, rows):
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Tracks({name: c[rows] for name, c in self.columns.items()}, self.owner[rows])

    def __add__(self, other):
        columns = {name: np.r_[c, other.columns[name]] for name, c in self.columns.items()}
        return Tracks(columns, np.r_[self.owner, other.owner])

    def but(self, owner=None, **columns):
        columns = {name: np.asarray(values, np.float32) for name, values in columns.items()}
        return Tracks(self.columns | columns, self.owner if owner is None else owner)


class Pool:
    """Groups of tracks to draw from."""

    def __init__(self, tracks, size):
        self.tracks = tracks[np.argsort(tracks.owner, kind="stable")]
        self.counts = np.bincount(tracks.owner, minlength=size)
        self.starts = np.cumsum(self.counts) - self.counts

    def part(self, is_held):
        """The groups that are held out to calibrate with, or all the others."""
        is_kept = (np.arange(len(self.counts)) % HELD_EVERY == 0) == is_held
        tracks = self.tracks[is_kept[self.tracks.owner]]
        return Pool(tracks.but((np.cumsum(is_kept) - 1)[tracks.owner]), is_kept.sum())

    def draw(self, n, rng):
        chosen = rng.integers(len(self.counts), size=n)
        counts = self.counts[chosen]
        shifts = np.repeat(self.starts[chosen] - (np.cumsum(counts) - counts), counts)
        return self.tracks[shifts + np.arange(counts.sum())].but(np.repeat(np.arange(n), counts))


def training_pool(folder, process):
    """The odd entries of a pool. The even ones make the samples that the finder is scored on."""
    with uproot.open(Path(folder) / f"pool_{process}.root") as file:
        entries = file["interactions"].arrays()[1::2]
    owner = np.repeat(np.arange(len(entries)), ak.num(entries["track_z"]))
    columns = {name: np.asarray(ak.flatten(entries[f"track_{name}"]), "f4") for name in FIELDS}
    x, y, z = (-np.asarray(entries[f"vertex_{axis}"]) for axis in "xyz")
    return Pool(moved(Tracks(columns, owner), x, y, z), len(entries))


def moved(tracks, x, y, z):
    """Each collision shifted by its x, y and z."""
    x, y, z = (np.asarray(shift, np.float32)[tracks.owner] for shift in (x, y, z))
    cos, sin = np.cos(tracks.phi), np.sin(tracks.phi)
    along = (x * cos + y * sin) * np.sinh(tracks.eta)
    return tracks.but(z=tracks.z + z - along, d0=tracks.d0 + y * cos - x * sin)


def turned(tracks, n, rng):
    """Each of n collisions turned, mirrored and measured anew."""

    def each(values):
        return values.astype(np.float32)[tracks.owner]

    mirror = each(rng.choice([-1, 1], n))
    z, d0 = tracks.z / tracks.z_err * mirror, tracks.d0 / tracks.d0_err
    # Turning the two pulls into each other keeps their tails. Decay products keep their offsets.
    turn = rng.random(len(tracks), np.float32) * np.float32(2 * np.pi) * (z * z + d0 * d0 < 14)
    cos, sin = np.cos(turn), np.sin(turn)
    return tracks.but(
        z=(z * cos - d0 * sin) * tracks.z_err,
        d0=(z * sin + d0 * cos) * tracks.d0_err,
        cov_d0_z0=tracks.cov_d0_z0 * mirror,
        eta=tracks.eta * mirror,
        phi=tracks.phi + each(rng.uniform(0, 2 * np.pi, n)),
    )


def blurred(tracks, n, rng):
    """Each of n collisions as it might have come out instead, so that none is learnt by heart."""
    jitter = 0.15 * rng.standard_normal((3, len(tracks)), np.float32)
    scale, boost = rng.normal(0, [[0.08], [0.25]], (2, n))[:, tracks.owner]
    hardness = np.clip(np.log(tracks.pt / 0.9), 0, 1)  # the threshold stays where it is
    tracks = tracks.but(
        pt=tracks.pt * np.exp(hardness * (scale + jitter[0])),
        phi=tracks.phi + jitter[1] / tracks.pt,
        eta=np.clip(tracks.eta + jitter[2] / tracks.pt + boost, -2.5, 2.5),
        charge=tracks.charge * np.where(tracks.pt < 10, rng.choice([-1, 1], len(tracks)), 1),
    )
    luck = np.where(tracks.pt < 3, rng.random(len(tracks)), 0.5)
    added = tracks[luck > 0.9]
    added = added.but(phi=rng.uniform(0, 2 * np.pi, len(added)), eta=-added.eta, z=-added.z)
    return tracks[luck > 0.1] + added
