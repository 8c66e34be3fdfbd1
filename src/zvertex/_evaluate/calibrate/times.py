"""Measure the scale of the tracks' time errors, and the beam's centre and width in time."""

import math
from typing import NamedTuple

import numpy as np

from zvertex._arrays.quantities import TIMING
from zvertex._arrays.tracks import Tracks
from zvertex._finders.method import Columns, Method
from zvertex._finders.multivertex.timing import are_timed
from zvertex._finders.parameters import Settings
from zvertex._kernels.timing import track_times
from zvertex._kernels.timing.track_times import LIGHT, MASS_SHARES, MASSES
from zvertex._kernels.unweighted.moments import MAD_TO_SIGMA
from zvertex._types import Array, Doubles

_LEAST_PAIRS, _MOST_PAIRS = 100, 15_000  # they give the scale to 10% and 1%
_STEPS = 40  # of expectation-maximisation, which has then settled to 0.5%
_LEAST_PEAK, _LEAST_CONTRAST = 0.25, 2.0  # its share of pairs, and the others' width over its own
_LEAST_TIMED, _LEAST_VERTICES = 4, 5  # tracks of a vertex, and vertices of a beam
_FAR = 4.0  # standard deviations: a vertex beyond is of another bunch, or has a wrong time


class Measured(NamedTuple):
    value: float = math.nan
    error: float = math.nan


def error_scale(method: Method, settings: Settings, tracks: Tracks) -> Measured:
    """From pairs of tracks that share a vertex which was found without their times."""
    untimed = Tracks(tracks.offsets, **{k: v for k, v in tracks.columns.items() if k not in TIMING})
    vertex = _vertex_rows(method.run(untimed, settings, extras=("track_vertex",)), tracks)
    t, error = (np.asarray(tracks.columns[name], float) for name in ("t", "t_err"))
    rows = np.flatnonzero((vertex >= 0) & are_timed(t, error, settings))
    # The tracks that are most precise in z are the least likely to be another collision's.
    rows = rows[np.lexsort((method.z_errors(tracks, settings)[rows], vertex[rows]))]
    pairs = rows[: len(rows) // 2 * 2].reshape(-1, 2)
    pairs = pairs[vertex[pairs[:, 0]] == vertex[pairs[:, 1]]][:_MOST_PAIRS].T
    if pairs.shape[1] < _LEAST_PAIRS:
        return Measured()
    delay, doubt = (values[:, pairs] for values in _delays(tracks))
    first, second = (t[pairs] - delay).transpose(1, 0, 2)
    blur = (doubt[:, None, 0] ** 2 + doubt[None, :, 1] ** 2).reshape(-1, pairs.shape[1])
    gaps = (first[:, None] - second).reshape(blur.shape)
    return _fit_peak(gaps, np.sum(error[pairs] ** 2, axis=0), blur)


def _vertex_rows(found: Columns, tracks: Tracks) -> Array:
    """Each track's vertex, counted over all events, or -1."""
    places, counts = found["track_vertex"].values, np.asarray(found["n_vertices"])
    return np.where(places < 0, -1, places + np.repeat(np.cumsum(counts) - counts, tracks.counts))


def _delays(tracks: Tracks) -> tuple[Doubles, Doubles]:
    """[mass, track]: how late it would seem, and the error of that, as the finder has them."""
    eta, path = (tracks.columns.get(k, np.nan * tracks.pt) for k in ("eta", "path_length"))
    doubt = np.where(path > 0, track_times.DELAY_ERROR, track_times.WITHOUT_PATH)
    doubt = np.where(np.isnan(eta), track_times.WITHOUT_ETA, doubt)
    eta = np.nan_to_num(eta, nan=1.0)
    inverse = np.maximum(np.abs(np.sinh(eta)) / track_times.LAYER_Z, 1 / track_times.LAYER_RADIUS)
    flight = np.where(path > 0, path, np.cosh(eta) / inverse) / LIGHT
    slowness = np.hypot(1, np.divide.outer(MASSES, tracks.pt * np.cosh(eta)))
    delay = flight * (slowness - slowness[0])
    return delay, doubt * delay


def _fit_peak(gaps: Doubles, variance: Doubles, blur: Doubles) -> Measured:
    """`gaps` is [pair of masses, pair of tracks]. Wrong times and pairs of two collisions
    are a wide Student-t with 3 degrees of freedom.
    """
    masses, peak, scale2, blur2 = np.array(MASS_SHARES), 0.5, 1.0, 1.0
    plain2 = gaps[0] ** 2
    wide2 = max(float(np.quantile(plain2, 0.8)), 1e-12)
    for _ in range(_STEPS):
        total = scale2 * variance + blur2 * blur
        chi2 = gaps**2 / total
        shares = peak * np.outer(masses, masses).reshape(-1, 1) * np.exp(-chi2 / 2) / np.sqrt(total)
        rest = (1 - peak) * (1 + plain2 / (3 * wide2)) ** -2 * math.sqrt(8 / (3 * math.pi * wide2))
        shares /= shares.sum(axis=0) + rest
        others, part = 1 - shares.sum(axis=0), scale2 * variance / total
        information, excess = np.sum(shares * part**2) + 1e-9, shares * (chi2 - 1)
        scale2 *= max(1 + np.sum(part * excess) / information, 0.1)
        blur2 *= max(1 + np.sum((1 - part) * excess) / (1 + np.sum(shares * (1 - part) ** 2)), 0.1)
        wide2 = np.sum(others * 4 * plain2 / (3 + plain2 / wide2)) / (others.sum() + 1e-9) + 1e-12
        by_mass = shares.sum(axis=1).reshape(len(MASSES), -1)
        peak = by_mass.sum() / len(variance)
        masses = (by_mass.sum(axis=0) + by_mass.sum(axis=1)) / (2 * by_mass.sum() + 1e-9)
    is_clear = peak > _LEAST_PEAK and wide2 > _LEAST_CONTRAST**2 * scale2 * np.median(variance)
    if not (is_clear and scale2 * np.median(variance) > track_times.LEAST_ERROR**2):
        return Measured()
    # Twice the variance that known masses and no background would give, as seeded trials show.
    return Measured(math.sqrt(scale2), math.sqrt(scale2 / information))


def vertex_times(method: Method, settings: Settings, tracks: Tracks) -> Doubles:
    """[by, t or t_err; vertex] of the vertices with several timed tracks."""
    found = method.run(tracks, settings, extras=("vertices", "track_vertex"))
    t, error = (found[f"vertices.{name}"].values for name in ("t", "t_err"))
    vertex = _vertex_rows(found, tracks)
    vertex = vertex[
        (vertex >= 0) & are_timed(tracks.columns["t"], tracks.columns["t_err"], settings)
    ]
    by = np.repeat(tracks.columns["by"], found["n_vertices"])
    is_sound = (np.bincount(vertex, minlength=len(t)) >= _LEAST_TIMED) & np.isfinite(t)
    return np.array([by, t, error])[:, is_sound]


def centre_and_width(t: Doubles, error: Doubles) -> tuple[Measured, Measured]:
    if len(t) < _LEAST_VERTICES:
        return Measured(), Measured()
    distance = np.abs(t - np.median(t))
    near = distance <= _FAR * MAD_TO_SIGMA * np.median(distance)
    spread, n = float(np.std(t[near], ddof=1)), int(near.sum())
    width = math.sqrt(max(spread**2 - float(np.median(error[near])) ** 2, 0))
    return (
        Measured(float(t[near].mean()), spread / math.sqrt(n)),
        Measured(width, spread / math.sqrt(2 * n)),
    )
