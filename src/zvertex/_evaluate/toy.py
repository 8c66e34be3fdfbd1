"""Toy events. docs/reference/toy.md describes the model."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import awkward as ak
import numpy as np

from zvertex._arrays.quantities import Per, names_per
from zvertex._base import checks
from zvertex._base.display import progress_bar
from zvertex._base.errors import UsageError
from zvertex._types import Doubles
from zvertex._version import __version__

_TRACKS_PER_BLOCK = 400_000
_BEAM_SPOT = 50.0  # mm
_MIN_PT = 0.9  # GeV
_PILEUP_TRACKS, _UNDERLYING_TRACKS, _HARD_TRACKS = 5.5, 14.0, 8.0  # means per vertex
_TAIL_SHARE, _TAIL_WIDTH = 0.05, 4.0
_FAKE_D0 = 1.0  # mm
_BEAM_DURATION, _TIME_ERROR, _WRONG_TIME = 0.18, 0.035, 0.3  # ns
_TIMED_SHARE, _WRONG_SHARE = 0.85, 0.05
_MASSES, _MASS_SHARES = (0.13957, 0.49368, 0.93827), (0.75, 0.15, 0.1)  # pions, kaons, protons
_LAYER_RADIUS, _LAYER_Z = 1160.0, 3000.0  # mm
_LIGHT = 299.792458  # mm/ns


@dataclass(frozen=True)
class Toy:
    n_events: int
    pileup: float
    fakes: float
    seed: int
    time: bool = False

    def __post_init__(self) -> None:
        checks.integer("The number of events", self.n_events, at_least=0)
        checks.number("pileup", self.pileup, at_least=0, at_most=100_000)
        checks.number("fakes", self.fakes, at_least=0, at_most=100_000)
        checks.integer("seed", self.seed, at_least=0)
        if not isinstance(self.time, bool | np.bool_):
            raise UsageError(f"time must be True or False, not {self.time!r}.")

    def record(self) -> dict[str, Any]:
        return {"zvertex_version": __version__, "toy": asdict(self)}

    def blocks(self) -> Iterator[Any]:
        """Each has its own random stream, so more events extend a sample without changing it."""
        per_event = self.pileup * _PILEUP_TRACKS + _UNDERLYING_TRACKS + _HARD_TRACKS + self.fakes
        size = max(1, int(_TRACKS_PER_BLOCK / per_event))
        for index, first in enumerate(range(0, max(self.n_events, 1), size)):
            yield self._block(np.random.default_rng([self.seed, index]), size)[
                : self.n_events - first
            ]

    def _block(self, random: np.random.Generator, n: int) -> Any:
        events = np.arange(n)
        truth = random.normal(0, _BEAM_SPOT, n).astype(np.float32)
        n_pileup = random.poisson(self.pileup, n)
        vertex_owners = np.repeat(events, n_pileup)
        vertices = random.normal(0, _BEAM_SPOT, len(vertex_owners))
        # Geometric counts: most collisions leave few tracks, and some many.
        in_pileup = random.geometric(1 / (1 + _PILEUP_TRACKS), len(vertices)) - 1
        underlying = np.repeat(events, random.negative_binomial(3, 3 / (3 + _UNDERLYING_TRACKS), n))
        hard = np.repeat(events, random.geometric(1 / (1 + _HARD_TRACKS), n) - 1)
        fake = np.repeat(events, random.poisson(self.fakes, n))

        owners = np.concatenate([np.repeat(vertex_owners, in_pileup), underlying, hard, fake])
        far = random.uniform(-3 * _BEAM_SPOT, 3 * _BEAM_SPOT, len(fake))
        origins = np.concatenate(
            [np.repeat(vertices, in_pileup), truth[underlying], truth[hard], far]
        )
        spectra = [
            (in_pileup.sum(), 3.0, 6.0),
            (len(underlying), 3.5, 5.0),
            (len(hard), 20.0, 3.0),
            (len(fake), 3.0, 1.2),
        ]
        pt = np.concatenate([_spectrum(random, *spectrum) for spectrum in spectra])
        eta = random.uniform(-2.5, 2.5, len(pt))
        error = np.hypot(0.015 * np.cosh(eta) ** 0.5, 0.045 / pt * np.cosh(eta) ** 1.5)
        widths = np.where(random.random(len(pt)) < _TAIL_SHARE, _TAIL_WIDTH, 1.0)
        z = origins + random.normal(0, 1, len(pt)) * error * widths

        shuffled = random.permutation(len(pt))
        order = shuffled[np.argsort(owners[shuffled], kind="stable")]
        counts = np.bincount(owners, minlength=n)
        lists = {"z": z, "pt": pt, "z_err": error, "eta": eta}
        lists |= _transverse(random, pt, eta, widths, len(fake))
        # Drawn last, so that all else is the same with and without time.
        signal_t, pileup_t, fake_t = (
            random.normal(0, _BEAM_DURATION, len(each)) for each in (truth, vertices, fake)
        )
        if self.time:
            starts = [np.repeat(pileup_t, in_pileup), signal_t[underlying], signal_t[hard], fake_t]
            lists |= _timing(random, np.concatenate(starts), pt, eta)
        fields = {k: ak.unflatten(v[order].astype(np.float32), counts) for k, v in lists.items()}

        by_event = np.argsort(np.concatenate([events, vertex_owners]), kind="stable")
        in_signal = np.bincount(underlying, minlength=n) + np.bincount(hard, minlength=n)
        collisions: dict[str, Any] = {
            "true_vertex_z": np.concatenate([truth, vertices]).astype(np.float32),
            "true_vertex_n_tracks": np.concatenate([in_signal, in_pileup]).astype(np.int32),
        }
        numbers = {"truth": truth, "n_pileup": n_pileup.astype(np.int32)}
        if self.time:
            collisions["true_vertex_t"] = np.concatenate([signal_t, pileup_t]).astype(np.float32)
            numbers["true_t"] = signal_t.astype(np.float32)
        fields |= {k: ak.unflatten(v[by_event], 1 + n_pileup) for k, v in collisions.items()}
        return ak.zip(fields | numbers, depth_limit=1)


def _timing(
    random: np.random.Generator, start: Doubles, pt: Doubles, eta: Doubles
) -> dict[str, Doubles]:
    """Tracks fly straight to a cylinder, and are traced back as if all were pions."""
    n, p = len(pt), pt * np.cosh(eta)
    path = np.cosh(eta) / np.maximum(np.sinh(abs(eta)) / _LAYER_Z, 1 / _LAYER_RADIUS)
    mass = random.choice(_MASSES, n, p=_MASS_SHARES)
    late = path / _LIGHT * (np.hypot(1, mass / p) - np.hypot(1, _MASSES[0] / p))
    t = start + late + random.normal(0, _TIME_ERROR, n)
    t = np.where(random.random(n) < _WRONG_SHARE, random.normal(0, _WRONG_TIME, n), t)
    missing = np.where(random.random(n) < _TIMED_SHARE, 0.0, np.nan)
    return {"t": t + missing, "t_err": _TIME_ERROR + missing, "path_length": path + missing}


def _transverse(
    random: np.random.Generator, pt: Doubles, eta: Doubles, widths: Doubles, n_fakes: int
) -> dict[str, Doubles]:
    """Every collision is on the line x = y = 0. The last tracks are the fakes."""
    n = len(pt)
    error = np.hypot(0.012, 0.055 / pt * np.cosh(eta) ** 0.5)
    d0 = random.normal(0, 1, n) * error * widths
    d0[n - n_fakes :] += random.normal(0, _FAKE_D0, n_fakes)
    return {
        "phi": random.uniform(-np.pi, np.pi, n),
        "d0": d0,
        "d0_err": error,
        "cov_d0_z0": np.zeros(n),
        "charge": random.choice([-1.0, 1.0], n),
    }


def _spectrum(random: np.random.Generator, n: int, scale: float, slope: float) -> Doubles:
    """A power law above the threshold: P(pT > x) = (1 + (x - threshold) / scale)^-slope."""
    return np.minimum(_MIN_PT + scale * random.pareto(slope, n), 2000.0)


def simulate(
    n_events: int, *, pileup: float = 20, fakes: float = 0.5, seed: int = 0, time: bool = False
) -> Any:
    """Make toy events, for tests and examples.

    Parameters
    ----------
    n_events : int
        How many.
    pileup, fakes : float
        The mean numbers of other collisions and of fake tracks in an event.
    seed : int
        The same arguments give the same events.
    time : bool
        Give tracks `t`, `t_err` and `path_length`, and add `true_t` and `true_vertex_t`.

    Returns
    -------
    awkward.Array
        A record for each event, in mm, GeV and ns. Its tracks have `z`, `pt`, `z_err`, `eta`,
        `phi`, `d0`, `d0_err`, `cov_d0_z0` and `charge`. `truth` is the signal's z and `n_pileup`
        counts the others. `true_vertex_z` and `true_vertex_n_tracks` list all, the signal first.

    Examples
    --------
    >>> import zvertex
    >>> events = zvertex.simulate(20, pileup=10, seed=1)
    >>> len(events), bool(events.truth[0] == events.true_vertex_z[0, 0])
    (20, True)
    """
    return ak.to_packed(ak.concatenate(list(Toy(n_events, pileup, fakes, seed, time).blocks())))


def flat_blocks(toy: Toy, *, progress: bool) -> Iterator[dict[str, Any]]:
    """The events under the branch names of the `flat` layout."""
    first = 0
    with progress_bar(progress, toy.n_events, "events") as advance:
        for block in toy.blocks():
            yield {
                "event": np.arange(first, first + len(block)),
                "true_z": ak.to_numpy(block.truth),
                "n_pileup": ak.to_numpy(block.n_pileup),
                **({"true_t": ak.to_numpy(block.true_t)} if toy.time else {}),
                **{
                    prefix + name: ak.to_packed(block[name])
                    for prefix, per in (("track_", Per.TRACK), ("", Per.VERTEX))
                    for name in names_per(per)
                    if name in block.fields
                },
            }
            first += len(block)
            advance(len(block))
