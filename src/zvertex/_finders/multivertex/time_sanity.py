"""Times that cannot be what was meant. The finder does without them."""

import numpy as np

from zvertex._arrays.tracks import Tracks
from zvertex._finders.multivertex.run import run
from zvertex._finders.multivertex.timing import are_timed
from zvertex._finders.parameters import Settings
from zvertex._kernels.timing.find import LEAST_EVIDENCE
from zvertex._kernels.timing.track_times import GREATEST_ERROR, LEAST_ERROR
from zvertex._sanity.problem import Problem
from zvertex._types import Array

_SAMPLE_TRACKS = 10_000
_ENOUGH_TRACKS = 20  # with a time, for a value that recurs to mean something
_SENTINEL_SHARE, _SENTINEL_LEAD = 0.03, 3  # of the times, and over the next commonest value
_UNITS = "Give both in ns, or name their unit with --time-unit"


def time_problems(tracks: Tracks, settings: Settings) -> list[Problem]:
    given = tracks.columns
    if "t" not in given or not np.isfinite(given["t"]).any():
        return []
    if "t_err" not in given:
        return [Problem("t", "t is ignored, because it comes without t_err. Give both.")]
    sample = tracks.take(slice(0, min(tracks.offsets.searchsorted(_SAMPLE_TRACKS), len(tracks))))
    t, t_err = sample.columns["t"], sample.columns["t_err"]
    timed = are_timed(t, t_err, settings)
    if timed.any():
        text = _about_times(t[timed], sample, settings)
    else:
        text = _about_errors(t_err[np.isfinite(t)])
    return [Problem("t", text)] if text else []


def _about_errors(errors: Array) -> str:
    if not len(errors):
        return ""
    if not (errors > 0).any():
        return "t is ignored, because no t_err is above 0. Give each time its error."
    return (
        f"t is ignored, because t_err has a median of {np.median(errors[errors > 0]):.3g} ns, and "
        f"only {LEAST_ERROR:g} to {GREATEST_ERROR:g} ns can be used. {_UNITS}."
    )


def _about_times(t: Array, sample: Tracks, settings: Settings) -> str:
    values, counts = np.unique(t, return_counts=True)
    most, second = np.sort(np.append(counts, 0))[::-1][:2]
    if most >= max(_ENOUGH_TRACKS, _SENTINEL_SHARE * len(t), _SENTINEL_LEAD * second):
        where = f"t is exactly {values[counts.argmax()]:g} ns for {most / len(t):.0%} of the tracks"
        return f"{where}, which says nothing of their collisions. Set t to NaN where there is none."
    found = run(sample, settings, ("signal",))
    evidence, has_vertex = found.of_times("evidence"), found.of_events("n_vertices") > 0
    is_timed = are_timed(sample.columns["t"], sample.columns["t_err"], settings)
    n_timed = np.diff(np.append(0, np.cumsum(is_timed))[sample.offsets]) * has_vertex
    if 2 * n_timed[np.isnan(evidence)].sum() > n_timed.sum():
        return f"t is ignored, because it varies far less than t_err allows. {_UNITS}."
    if np.nansum(evidence) < LEAST_EVIDENCE:
        return (
            "Tracks of one vertex do not agree in t, so events that show this are found without "
            "it. Check that t is that of the same tracks, at their perigee, and that t_err is "
            "right and in the same unit."
        )
    return ""
