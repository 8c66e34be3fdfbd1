"""Measure the beam, then the tracks' errors, and then the vertices'."""

import math
from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np

from zvertex._arrays.events import ARRAYS, Needs
from zvertex._arrays.quantities import BEAM_LINE, FOR_FINDERS, FOR_THE_BEAM
from zvertex._arrays.tracks import Tracks
from zvertex._base.errors import DataError, warn
from zvertex._evaluate.calibrate import beam_spot, notes, times, vertex_errors
from zvertex._evaluate.calibrate.beam_spot import LINE, WIDTHS2, SpotJob, Spots
from zvertex._evaluate.calibrate.result import Calibration
from zvertex._evaluate.calibrate.sample import MOST_TRACKS, SampleJob, Samples, gathered
from zvertex._evaluate.calibrate.track_errors import TrackErrors, first_tracks, fit_track_errors
from zvertex._finders import calibration
from zvertex._finders.beam import BEAM_WIDTH, on_beam
from zvertex._finders.config import Config, ConfigLike, as_config
from zvertex._finders.finder import Finder
from zvertex._finders.halves import split_vertices
from zvertex._finders.method import Method
from zvertex._finders.multivertex.timing import DURATIONS
from zvertex._finders.registry import DEFAULT_METHOD, all_methods
from zvertex._kernels.beam import CONTRADICTED, FITTED
from zvertex._kernels.beam_spot import LENGTH2, WIDTH2_X, WIDTH2_Y, Z
from zvertex._run.batch import Batch, open_batch
from zvertex._run.options import Options, split
from zvertex._sanity.scatter import step_of
from zvertex._types import Doubles

_EVENTS_DRAWN = 4_000  # at first; they fill the sample unless events have few tracks
_TRACKS_FOR_CHECKS = 40_000
_MOST_PASSES = 3
_OFTEN = 0.15  # of events
_N_PHI_BINS = 24
_DIGITS = 6  # so that the order in which chunks were summed does not show


def calibrate(source: Any, *, config: ConfigLike = None, **options: Unpack[Options]) -> Calibration:
    """Measure the beam and the errors of tracks and vertices from data, without truth.

    Parameters
    ----------
    source : files or awkward.Array
        Paths, globs, URLs or a fileset; or records with the fields `z`, `pt` and, as far as they
        are known, `eta`, `phi`, `d0`, `t` and their errors, in mm, GeV and ns.
    config : Config, path or mapping, optional
        Settings to start from, such as tuned ones. Those that are not measured are kept.
    **options
        The input and batch options of `read`. `by` is an expression with one value per event,
        such as ``"run"`` or ``"floor(lumi / 50)"``; each value gets a beam of its own.

    Returns
    -------
    Calibration
        A `Config` for every method, with `beams`, `track_error_scale`, `resolutions` and `notes`.

    Examples
    --------
    >>> import zvertex
    >>> events = zvertex.simulate(100, pileup=20, seed=1)
    >>> events["z_err"] = events.z_err / 2
    >>> calibration = zvertex.calibrate(events)
    >>> round(calibration.track_error_scale)
    2
    """
    start, by = as_config(config), split(options)[0].get("by") or None
    reads = [name for name in FOR_FINDERS if "hint" not in name and name != "exclude"]
    needs = Needs(tuple(name for name in reads if by or name != "by"), by=by)
    said: list[str] = []
    with open_batch(source, needs, options) as batch, np.errstate(all="ignore"):
        samples = _without_doubtful_d0(_sampled(batch), batch, said)
        values = np.unique(samples.of_each_beam.tracks.columns["by"])
        sample = samples.of_all.tracks
        spots, errors = _beams_and_errors(batch, samples, values, said)
    width = _common_width(spots)
    stored = _rounded(
        {"by": by, "beams": _beams(spots, values, by), "beam_width": width, **errors.curves}
    )
    settings = {name: dict(each) for name, each in start.methods.items()}
    with np.errstate(all="ignore"):
        vertices = _vertex_errors(sample, start, stored, spots, settings)
        profile = _d0_against_phi(sample, stored)
    said += notes.about(sample.columns, stored, vertices, batch.n_events - samples.n_usable)
    for text in said:
        warn(f"{batch.describe()}: {text}")
    stored["measured"] = _rounded(
        {
            "inputs": [source.name for source in batch.inputs],
            "n_events": samples.n_usable,
            "scales": errors.scales,
            "vertices": vertices,
            "d0_against_phi": profile,
            "notes": said,
        }
    )
    return Calibration(settings, start.tuning, stored)


def _sampled(batch: Batch) -> Samples:
    share = _EVENTS_DRAWN / max(batch.n_events, 1)
    samples = gathered(batch.results(SampleJob(share)))
    if samples is None:
        raise DataError(
            f"{batch.describe()}: none of its {batch.n_events:,} events has a track with z and pT, "
            "and a value for --by if that is given. Check those and --cut."
        )
    n_tracks = len(samples.of_all.tracks.z)
    if share < 1 and n_tracks < MOST_TRACKS / 3:
        share *= MOST_TRACKS / max(n_tracks, 1)
        return gathered(batch.results(SampleJob(share))) or samples
    return samples


def _without_doubtful_d0(samples: Samples, batch: Batch, said: list[str]) -> Samples:
    some = first_tracks(samples.of_all.tracks, _TRACKS_FOR_CHECKS / 4)
    for topic, text in Finder.of(DEFAULT_METHOD, None).beam_problems(some, ARRAYS):
        if topic == "phi":
            raise DataError(f"{batch.describe()}: {text}")
    if np.mean(on_beam(some).sources == CONTRADICTED) < 2 * _OFTEN:
        return samples
    said.append(notes.CONTRADICTED)

    def without(tracks: Tracks) -> Tracks:
        return Tracks(tracks.offsets, **{k: v for k, v in tracks.columns.items() if "d0" not in k})

    of_all, of_each = (each._replace(tracks=without(each.tracks)) for each in samples[:2])
    return Samples(of_all, of_each, samples.n_usable)


def _track_errors(sample: Tracks, values: Doubles, guesses: Doubles) -> tuple[TrackErrors, bool]:
    """And whether the beam moves within a value of `by`, which would pass for their errors."""
    step = step_of(sample.z)
    tracks = beam_spot.moved(sample, guesses, np.searchsorted(values, sample.columns["by"]))
    usual = np.median(guesses, axis=0)
    usual[LINE] = 0
    errors = fit_track_errors(tracks, usual, step)
    if "eta" not in tracks.columns or "d0_err" not in errors.curves:
        return errors, False
    width = max(math.sqrt(errors.width2), BEAM_WIDTH)
    applied = calibration.TrackCalibration(errors.curves).applied
    sources = on_beam(applied(first_tracks(tracks, _TRACKS_FOR_CHECKS)), width).sources
    if np.mean(sources == FITTED) < _OFTEN:
        return errors, False
    return fit_track_errors(on_beam(tracks, width).tracks, usual, step), True


def _beams_and_errors(
    batch: Batch, samples: Samples, values: Doubles, said: list[str]
) -> tuple[Spots, TrackErrors]:
    """Each needs the other, but the first guess of the beams is mostly good enough for one pass."""
    sample, guesses = samples.of_all.tracks, beam_spot.first_guesses(samples, values)
    names = tuple(k for k in ("z", "pt", "z_err", *FOR_THE_BEAM) if k in sample.columns)
    for turn in range(_MOST_PASSES):
        errors, moves = _track_errors(sample, values, guesses)
        if not turn:
            guesses[:, WIDTHS2] = errors.width2
        known = calibration.TrackCalibration(errors.curves)
        job = SpotJob(names, known, tuple(values.tolist()), tuple(map(tuple, guesses.tolist())))
        spots = beam_spot.measured(batch.results(job), guesses)
        if spots.settled(guesses):
            break
        guesses = spots.as_guesses(guesses)
    said += [notes.MOVES] * bool(moves or ("d0" in names and spots.moves.any()))
    return spots, errors


def _root(square: float, error: float) -> tuple[float, float]:
    """The square root of a measured square, which may have come out below 0, and its error."""
    root = float(np.sqrt(np.maximum(square, 0)))
    return root, math.sqrt(root**2 + error) - root


def _beams(spots: Spots, values: Doubles, by: str | None) -> list[dict[str, Any]]:
    beams = []
    for value, (fit, errors, n_events, given, spread, _) in zip(
        values, zip(*spots, strict=True), strict=True
    ):
        line = fit[LINE] + given[LINE] + np.append(given[len(BEAM_LINE) :], [0, 0])
        numbers = dict(zip(calibration.LINE, zip(line, errors, strict=False), strict=True))
        squares = zip(
            [*fit[WIDTHS2], fit[LENGTH2]], [*errors[WIDTHS2], errors[LENGTH2]], strict=True
        )
        numbers["z"] = fit[Z], errors[Z]
        numbers |= zip(("width_x", "width_y", "length"), (_root(*s) for s in squares), strict=True)
        beam = {"by": _Exact(value) if by else None, "n_events": int(n_events)}
        for name, (number, error) in numbers.items():
            beam |= {name: number, f"{name}_err": error}
        names = (*(f"given_{name}" for name in calibration.LINE), "origin_x", "origin_y")
        beams.append(beam | dict(zip(names, given, strict=True)) | {"given_spread": spread})
    return beams


def _common_width(spots: Spots, part: slice = WIDTHS2) -> float | None:
    """None if the data cannot tell it from 0 or from the usual one."""
    square, error = spots.mean(part)
    if not (square > 2 * error or error < BEAM_WIDTH**2):
        return None
    return math.sqrt(max(square, error))


def _vertex_errors(
    sample: Tracks, start: Config, stored: dict[str, Any], spots: Spots, settings: dict[str, Any]
) -> dict[str, Any]:
    """Put what was measured into the `settings` of the methods that give errors."""
    length = np.sqrt(spots.mean(slice(LENGTH2, LENGTH2 + 1))[0]) or math.nan
    measured = {"beam_width": stored["beam_width"], "beam_length": length}
    for axis, at in (("x", WIDTH2_X), ("y", WIDTH2_Y)):
        measured[f"beam_width_{axis}"] = _common_width(spots, slice(at, at + 1))
    measured |= {"track_error_scale": 1.0 if "z_err" in stored else None}
    records, placed = {}, None
    for method in (method for method in all_methods() if "z_err" in method.columns):
        own = start.settings(method.name)
        own |= {k: v for k, v in _rounded(measured).items() if k in own and v is not None}
        finder = Finder(method.name, method.complete(own), calibration.TrackCalibration(stored))
        placed = placed or finder.on_beam(sample)
        of_time = _times(method, own, placed.tracks, stored["beams"])
        splits = split_vertices(method, own, placed.tracks)
        width, error = vertex_errors.pull_width(splits)
        width = width if width > 0 else math.nan
        scale = own["error_scale"] * vertex_errors.unseen_by_halves(
            method, own, placed.tracks, width
        )
        record = {"error_scale": scale * width, "error_scale_err": scale * error, **of_time}
        record["resolutions"] = vertex_errors.resolutions(splits, width if width > 0 else 1.0)
        if "n_vertices" in method.columns:
            found = method.run(first_tracks(placed.tracks, 2 * _TRACKS_FOR_CHECKS), own)
            record["n_vertices"] = np.bincount(found["n_vertices"]).tolist()
        records[method.name] = record = _rounded(record)
        settings[method.name] = own | {"error_scale": record["error_scale"] or own["error_scale"]}
    return records


def _times(
    method: Method, settings: dict[str, Any], tracks: Tracks, beams: list[dict[str, Any]]
) -> dict[str, Any]:
    """Put what was measured into the `settings` and the `beams`, and return the errors' scale."""
    given = tracks.columns
    if "t" not in method.columns or not np.isfinite(given.get("t", np.nan)).any():
        return {}
    timed = times.times_of(tracks, settings)
    by = given["by"][timed.events]
    of_beams = [timed.take(by == (beam["by"] or 0)) for beam in beams]
    as_stated = [beam | _in_time(own, 1) for beam, own in zip(beams, of_beams, strict=True)]
    pairs = times.pairs_of(method, settings, tracks, timed)
    scale = times.error_scale(timed, pairs, _common_duration(as_stated))
    if scale.value > 0:
        for beam, own in zip(beams, of_beams, strict=True):
            beam |= _in_time(own, scale.value)
        duration = np.clip(_common_duration(beams), *DURATIONS)
        settings |= _rounded({"time_error_scale": scale.value, "beam_duration": duration})
    else:
        for beam in beams:
            beam |= dict.fromkeys(("t", "t_err", "duration", "duration_err"))
    return {"time_error_scale": scale}


def _in_time(timed: times.Times, scale: float) -> dict[str, Any]:
    (t, t_err), (duration, duration_err) = times.centre_and_width(timed, scale)
    return dict(
        _rounded({"t": t, "t_err": t_err, "duration": duration, "duration_err": duration_err})
    )


def _common_duration(beams: list[dict[str, Any]]) -> float:
    known = [beam for beam in beams if beam["duration"]]
    total = sum(beam["n_events"] * beam["duration"] ** 2 for beam in known)
    return math.sqrt(total / max(sum(beam["n_events"] for beam in known), 1))


def _d0_against_phi(sample: Tracks, stored: Mapping[str, Any]) -> dict[str, Any]:
    """Medians in bins of φ, about the axis and about the measured beam."""
    if "d0" not in sample.columns or "phi" not in sample.columns:
        return {}
    tracks = first_tracks(sample, 2 * _TRACKS_FOR_CHECKS)
    directed = Tracks(tracks.offsets, **{"eta": 0 * tracks.z} | tracks.columns)
    lines = calibration.TrackCalibration(stored).applied(directed)
    after = beam_spot.moved(lines, np.zeros((1, len(BEAM_LINE))), np.zeros(len(tracks), int))
    place = (tracks.columns["phi"] / (2 * np.pi) + 0.5) % 1 * _N_PHI_BINS
    bins = np.where(np.isfinite(tracks.columns["d0"]), place.astype(int), -1)
    filled = [(k, rows) for k in range(_N_PHI_BINS) if len(rows := np.flatnonzero(bins == k)) > 4]
    profile = {"phi": [((k + 0.5) / _N_PHI_BINS - 0.5) * 2 * np.pi for k, _ in filled]}
    for name, each in (("before", tracks), ("after", after)):
        profile[name] = [np.median(each.columns["d0"][rows]) for _, rows in filled]
    return profile


class _Exact(float):
    """A value of `by`, which must not be rounded."""


def _rounded(value: Any) -> Any:
    """As JSON holds it, with None for NaN."""
    if isinstance(value, Mapping):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(item) for item in value]
    if isinstance(value, float | np.floating) and not isinstance(value, _Exact):
        return float(f"{value:.{_DIGITS}g}") if np.isfinite(value) else None
    return value
