"""The beam's line, widths and length: a first guess from a sample, corrected on all events.

Parameters come in rows of `_kernels.beam_spot.PARAMETERS`. Their line counts from the given beam.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zvertex._arrays.events import Events
from zvertex._arrays.quantities import BEAM_LINE
from zvertex._arrays.samples import as_floats
from zvertex._arrays.tracks import Tracks
from zvertex._evaluate.calibrate.sample import Samples, usable
from zvertex._finders import beam
from zvertex._finders.beam_sanity import shift_in_z
from zvertex._finders.calibration import TrackCalibration
from zvertex._kernels.beam import SOURCE, move_tracks
from zvertex._kernels.beam_spot import (
    LENGTH2,
    N_PARAMETERS,
    N_ROWS,
    N_SECTORS,
    SCORES,
    SLOPE_X,
    SLOPES,
    SQUARES,
    WIDTH2_X,
    WIDTH2_Y,
    SpotTracks,
    Z,
    sum_beam_spot,
)
from zvertex._kernels.unweighted.moments import MAD_TO_SIGMA
from zvertex._run.chunks import Result
from zvertex._types import Array, Doubles
from zvertex.estimators._sorted import sorted_events

LINE, POSITION, TILT = slice(0, WIDTH2_X), slice(0, SLOPE_X), slice(SLOPE_X, WIDTH2_X)
WIDTHS2 = slice(WIDTH2_X, WIDTH2_Y + 1)
GIVEN = (*BEAM_LINE, "origin_x", "origin_y")
LEAST_EVENTS = 5  # errors come from the scatter between events
_USUAL_TILT = 5e-3  # rad: it only steadies a first guess from few vertices
_ROUGHEST_TILT, _ROUGHEST_PLACE = 2e-3, 0.1  # rad and mm: a worse measurement would do harm
_RESTLESS = 2.0  # the variance of events' positions over the expected one, if a beam moves
_LEAST_LENGTH = 0.05  # mm
_USUAL_ERROR = 0.2  # mm, if too few events have shown the tracks' errors


def first_guesses(samples: Samples, values: Doubles) -> Doubles:
    """For each of the `values` of `by`."""
    sample, every = samples.of_each_beam.tracks, samples.of_all.tracks
    guesses = np.zeros((len(values), N_PARAMETERS))
    from_z = "d0" not in sample.columns and {"phi", "eta"} <= sample.columns.keys()
    if from_z:  # which takes many events, so all beams start from their common shift
        shift = shift_in_z(moved(every, guesses, np.zeros(len(every), int)))
        guesses[:, POSITION] = 0 if shift is None else shift
    about_common = moved(sample, guesses, np.zeros(len(sample), int))
    edges = np.append(np.searchsorted(sample.columns["by"], values), len(sample))
    guesses[:, WIDTHS2] = beam.BEAM_WIDTH**2
    for guess, first, stop in zip(guesses, edges, edges[1:], strict=False):
        tracks = about_common.take(slice(first, stop))
        guess[Z] = np.median(tracks.z)
        guess[LENGTH2] = max(float(np.var(tracks.z)), _LEAST_LENGTH**2)
        if "phi" in tracks.columns and "d0" in tracks.columns:
            guess[LINE] = _line_through(tracks)
        elif from_z and (shift := shift_in_z(tracks)) is not None:
            guess[POSITION] += shift
    return guesses


def _line_through(tracks: Tracks) -> Doubles:
    """Cauchy's weights at the residuals' own scale, so that the tracks need no errors."""
    known = np.abs(tracks.columns["d0"]) < 1e3
    z, phi, d0 = (tracks.columns[name][known].astype(float) for name in ("z", "phi", "d0"))
    levers = np.array([-np.sin(phi), np.cos(phi), -np.sin(phi) * z, np.cos(phi) * z])
    line, prior = np.zeros(4), np.diag([1e-6, 1e-6, _USUAL_TILT**-2, _USUAL_TILT**-2])
    for _ in range(10 * bool(len(z))):
        squares = (d0 - line @ levers) ** 2
        weighted = levers / (MAD_TO_SIGMA**2 * np.median(squares) + squares / 4 + 1e-8)
        line = np.linalg.solve(weighted @ levers.T + prior, weighted @ d0)
    return line


def moved(tracks: Tracks, parameters: Doubles, beams: Array) -> Tracks:
    """To the given beam of each event, corrected by the row of `parameters` that `beams` names."""
    columns = {name: values for name, values in tracks.columns.items() if name not in BEAM_LINE}
    if "phi" not in columns:
        return Tracks(tracks.offsets, **columns)
    lines = np.zeros((SOURCE + 1, len(tracks)))
    lines[:SOURCE] = [tracks.columns[name] for name in BEAM_LINE] + parameters[beams, LINE].T
    directed = beam.beam_tracks(Tracks(tracks.offsets, **{"eta": 0 * tracks.z} | columns))
    z, d0 = np.empty(len(directed.z)), np.empty(len(directed.d0))
    move_tracks(tracks.offsets, directed, lines, z, d0)
    return Tracks(tracks.offsets, **columns | {"z": z} | ({"d0": d0} if "d0" in columns else {}))


def spot_sums(tracks: Tracks, guesses: Doubles, beams: Array) -> Doubles:
    """[beam, row, parameter], of usable tracks that have been moved to the guesses."""
    n, given = len(tracks.z), tracks.columns
    z, places = sorted_events(tracks.offsets, tracks.z.astype(float), np.arange(1.0, n + 1), 1)
    rows = places.astype(np.int64) - 1

    def variance(name: str) -> Doubles:
        errors = given.get(name, np.full(n, _USUAL_ERROR))[rows]
        return np.where((errors > 1e-6) & (errors < 1e3), errors, 1e3) ** 2

    directions = [np.zeros(n)] * 4
    if "phi" in given:
        phi, eta = (given.get(k, np.zeros(n))[rows].astype(np.float32) for k in ("phi", "eta"))
        sector = np.floor(phi * (N_SECTORS / (2 * np.pi))).astype(np.int64) % N_SECTORS
        directions = [np.cos(phi), np.sin(phi), np.sinh(eta), sector]
    d0 = [given["d0"][rows], variance("d0_err")] if {"d0", "phi"} <= given.keys() else [z[:0]] * 2
    columns = (as_floats(np.asarray(c, float)) for c in (z, variance("z_err"), *directions, *d0))
    sums = np.zeros((len(guesses), N_ROWS, N_PARAMETERS))
    sum_beam_spot(tracks.offsets, SpotTracks(*columns), np.array(beams, np.int64), guesses, sums)
    return sums


@dataclass(frozen=True)
class SpotJob:
    names: Collection[str]  # of the quantities that every file has
    errors: TrackCalibration
    values: tuple[float, ...]
    guesses: tuple[tuple[float, ...], ...]

    def __call__(self, events: Events) -> Result:
        columns = {k: v for k, v in events.tracks.columns.items() if k in self.names}
        tracks = self.errors.applied(usable(Tracks(events.tracks.offsets, **columns))[0])
        tracks = tracks.take(np.isin(tracks.columns["by"], self.values))
        every = np.searchsorted(self.values, tracks.columns["by"])
        present, beams = np.unique(every, return_inverse=True)
        guesses = np.array(self.guesses)[present]
        given = np.array([np.ones(len(tracks)), *(tracks.columns[name] for name in GIVEN)], float).T
        totals, ends = np.zeros((len(present), 1 + len(GIVEN))), np.full((len(present), 4), -np.inf)
        np.add.at(totals, beams, given)
        np.maximum.at(ends, beams, np.hstack([given[:, 1:3], -given[:, 1:3]]))
        sums = spot_sums(moved(tracks, guesses, beams), guesses, beams)
        return {"beams": present, "sums": sums, "totals": totals, "ends": ends}


class Spots(NamedTuple):
    """A row for each beam. What could not be measured is NaN."""

    parameters: Doubles
    errors: Doubles
    n_events: Array
    given: Doubles  # the means of GIVEN
    given_spread: Doubles  # mm, from that mean
    moves: Array  # whether whole events scatter about it more than their vertices explain

    def settled(self, guesses: Doubles) -> bool:
        """Whether the guesses were so near that one linear step is enough."""
        change = np.nan_to_num(np.abs(self.parameters - guesses) - 3 * self.errors)
        lever = np.sqrt(guesses[:, [LENGTH2]] + guesses[:, [Z]] ** 2)
        tolerance = 0.02  # mm: a third of a usual d0 error
        return not (
            (change[:, POSITION] + change[:, TILT] * lever > tolerance).any()
            or (change[:, WIDTHS2] > guesses[:, WIDTHS2] + tolerance**2).any()
            or (change[:, LENGTH2] > guesses[:, LENGTH2]).any()
        )

    def mean(self, part: slice) -> tuple[float, float]:
        """Of some parameters over the events of all beams, and its error."""
        values, errors = self.parameters[:, part].mean(axis=1), self.errors[:, part].mean(axis=1)
        if not (known := np.isfinite(values)).any():
            return np.nan, np.nan
        shares = self.n_events[known] / self.n_events[known].sum()
        return float(shares @ values[known]), float(np.linalg.norm(shares * errors[known]))

    def as_guesses(self, guesses: Doubles) -> Doubles:
        new = np.where(np.isnan(self.parameters), guesses, self.parameters)
        new[:, WIDTHS2] = np.maximum(new[:, WIDTHS2], 0)
        new[:, LENGTH2] = np.maximum(new[:, LENGTH2], _LEAST_LENGTH**2)
        return new


def measured(results: Iterable[Result], guesses: Doubles) -> Spots:
    n = len(guesses)
    sums, totals = np.zeros((n, N_ROWS, N_PARAMETERS)), np.zeros((n, 1 + len(GIVEN)))
    ends = np.full((n, 4), -np.inf)
    for result in results:
        beams = result["beams"]
        sums[beams] += result["sums"]
        totals[beams] += result["totals"]
        ends[beams] = np.maximum(ends[beams], result["ends"])
    n_events, given = totals[:, 0].astype(int), totals[:, 1:] / np.maximum(totals[:, :1], 1)
    reach = np.maximum(ends[:, :2] - given[:, :2], ends[:, 2:] + given[:, :2]).clip(0)
    fits = np.array([solved(*each) for each in zip(sums, n_events, guesses, strict=True)])
    places = np.arange(POSITION.stop)
    excess = (sums[:, SQUARES + places, places] - sums[:, SCORES, places] ** 2 / totals[:, :1]) / (
        sums[:, SLOPES + places, places]
    )
    moves = excess.max(axis=1) > _RESTLESS * (1 + 4 / np.sqrt(n_events))
    return Spots(fits[:, 0], fits[:, 1], n_events, given, np.hypot(*reach.T), moves)


def solved(sums: Doubles, n_events: int, guess: Doubles) -> Doubles:
    """One beam's parameters, and their errors."""
    fit = np.full((2, N_PARAMETERS), np.nan)
    scores, slopes, squares = sums[SCORES], sums[SLOPES:SQUARES], sums[SQUARES:]

    def solve(part: slice, scores: Doubles, *, has_weights: bool = False) -> None:
        fit[:, part], slope = np.nan, slopes[part, part]
        if n_events < LEAST_EVENTS or not np.all(np.diag(slope) > 0):
            return
        scale = np.sqrt(np.outer(np.diag(slope), np.diag(slope)))
        if np.linalg.eigvalsh(slope / scale)[0] < 1e-6:
            return
        inverse, mean = np.linalg.inv(slope), sums[SCORES, part] / n_events
        scatter = (squares[part, part] / n_events - np.outer(mean, mean)) * n_events**2
        variances = np.diag(inverse @ scatter @ inverse) / (n_events - 1)
        # Few events may agree by chance, but not more closely than their tracks' errors allow.
        variances = np.maximum(variances, np.diag(inverse) if has_weights else 0)
        fit[:, part] = guess[part] + inverse @ scores[part], np.sqrt(variances)

    solve(LINE, scores, has_weights=True)
    worst_tilt = min(_ROUGHEST_TILT, _ROUGHEST_PLACE / np.sqrt(guess[LENGTH2]))
    if not fit[1, TILT].max() < worst_tilt:
        fit[:, TILT] = np.nan
        solve(POSITION, scores + slopes[:, TILT] @ guess[TILT], has_weights=True)
    if not fit[1, POSITION].max() < _ROUGHEST_PLACE:
        fit[:, LINE] = np.nan
    else:
        solve(WIDTHS2, scores, has_weights=True)
    solve(slice(Z, LENGTH2 + 1), scores)
    # The squares were about the guess, which the fit has moved.
    fit[0, LENGTH2] -= (fit[0, Z] - guess[Z]) ** 2
    shift, tilt = (np.nan_to_num(fit[0, part]) - guess[part] for part in (POSITION, TILT))
    fit[0, WIDTHS2] -= (shift + tilt * fit[0, Z]) ** 2 + tilt**2 * fit[0, LENGTH2]
    return fit
