"""Compare methods against truth or, without it, with each other."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any, Unpack

from zvertex._arrays.events import Needs
from zvertex._arrays.quantities import Per, names_per
from zvertex._base import checks
from zvertex._base.errors import DataError, warn
from zvertex._evaluate.compare.accumulator import Accumulator
from zvertex._evaluate.compare.job import CompareJob
from zvertex._evaluate.compare.result import Comparison, Invocation
from zvertex._evaluate.scores.agreement import Agreement, ListAgreement, Summary, agreement
from zvertex._evaluate.scores.classes import TrackScores, VertexClasses, doubt_about
from zvertex._evaluate.scores.pairing import MATCH, Match
from zvertex._evaluate.scores.signal import difference, score
from zvertex._evaluate.scores.weights import check_total, effective_count, square_sum, weight_if_any
from zvertex._finders.config import ConfigLike, as_config
from zvertex._finders.finder import Finder
from zvertex._finders.registry import METHOD_NAMES, method_names
from zvertex._run.batch import Batch, open_batch
from zvertex._run.options import Options
from zvertex._types import Doubles


def compare(
    source: Any,
    *,
    methods: Sequence[str] | None = None,
    config: ConfigLike = None,
    references: Sequence[str] = (),
    window: float = 1.0,
    vertex_window: float = MATCH,
    time_window: float | None = None,
    **options: Unpack[Options],
) -> Comparison:
    """Score methods on the same events.

    With truth they get efficiency, resolution, bias and RMSE, and events that lack it are left out.
    With `true_vertex_z`, methods that find every vertex are scored on all of them. A source with no
    truth at all, such as real data, gets the agreement between the methods and the references.

    Parameters
    ----------
    source : files or awkward.Array
        Files as `read` takes them, or records as it gives them, in mm and GeV.
    methods : list of str, optional
        By default all.
    config : Config, path or mapping, optional
        Settings, as from `tune` or `calibrate`, or like ``{"fsmw": {"fraction": 0.2}}``.
    references : list of str
        Branches or fields with a signal z that was found elsewhere, as by the experiment's own
        software. Each is scored too, and every method is set against it event by event.
    window : float
        A signal within this many mm of the truth is right.
    vertex_window : float
        Found and true vertices are paired within this many mm.
    time_window : float, optional
        They must also lie within this many ns.
    **options
        The input and batch options, which `read` lists.

    Returns
    -------
    Comparison
        The scores, with lengths in mm and efficiencies as fractions. Print it for a table.

    Examples
    --------
    >>> import zvertex
    >>> result = zvertex.compare("data/ttbar_mu20.root", methods=["fsmw"], references=["amvf_z"])
    >>> result.scores["fsmw"].efficiency > 0.95
    True
    """
    names = method_names(methods, METHOD_NAMES)
    window = checks.number("window", window, above=0)
    match = Match.of(vertex_window, time_window)
    settings = as_config(config)
    texts = tuple(dict.fromkeys([references] if isinstance(references, str) else references or ()))
    labels = [f"{text} (reference)" if text in METHOD_NAMES else text for text in texts]
    finders = tuple(Finder.within(settings, name) for name in names)
    reads = [*(name for f in finders for name in f.entry.reads), *weight_if_any(source)]
    reads += ["truth", "true_t", *names_per(Per.VERTEX, Per.LABEL)]
    needs = finders[0].needing(Needs(tuple(reads), (), texts))
    with open_batch(source, needs, options) as batch:
        if has_truth := batch.offers("truth"):
            batch.insist_on(replace(needs, required=("truth",)))
        times = "true_vertex_t" if has_truth else "own_vertex_t"
        if match.t is not None and not batch.offers(times):
            raise DataError(
                f"{batch.describe()}: pairing vertices in time needs {times}, which it lacks. "
                "Give that, or leave out --time-window."
            )
        gathered = Accumulator(batch, CompareJob(finders, window, match, has_truth), names + labels)
        _check_any_events(gathered, batch, has_truth)
        rows = gathered.rows
        rows.held |= {name: column.filled() for name, column in gathered.columns.items()}
        if (weights := rows.held.get("weight")) is not None:
            check_total(weights.sum(), square_sum(weights), batch.describe())
        z = dict(zip([*names, *labels], rows.held.pop("z"), strict=True))
        timing = dict(zip(names, (gathered.seconds / gathered.n_events).tolist(), strict=True))
        if has_truth:
            scored = _against_truth(gathered, z, timing, window) | _by_tracks(gathered, batch)
        else:
            scored = _without_truth(gathered, z, timing, window)
        n_failed = min(scored["scores" if has_truth else "summaries"][n].n_failed for n in names)
        batch.warn_if_few_found(gathered.n_events - n_failed, gathered.n_events)
    return Comparison(
        **scored,
        n_effective=float(gathered.n_events) if weights is None else effective_count(weights),
        events=rows,
        window=window,
        vertex_window=match.z,
        time_window=match.t,
        n_without_truth=gathered.n_left_out,
        config=settings,
        inputs=batch.records(),
        _displays=gathered.displays,
        _lacks_n_tracks=gathered.lacks_n_tracks,
        _given=Invocation.of(source, batch, config, options),
    )


def _check_any_events(gathered: Accumulator, batch: Batch, has_truth: bool) -> None:
    if gathered.n_events:
        return
    if not has_truth:
        raise DataError(
            f"{batch.describe()}: it has no events to compare. Check --cut and --entries."
        )
    raise DataError(
        f"{batch.describe()}: none of its {gathered.n_left_out} events has a true vertex to "
        "compare with. Check --truth and --cut. To compare without truth, "
        + ("give --truth ''." if batch.inputs else "leave that field out.")
    )


def _against_truth(
    gathered: Accumulator, residuals: dict[str, Doubles], timing: dict[str, float], window: float
) -> dict[str, Any]:
    """`residuals` come as the found z. `timing` has the methods, and not the references."""
    weights = gathered.rows.get("weight")
    for z in residuals.values():
        z -= gathered.rows["truth"]
    scores = {n: score(r, window, timing.get(n, math.nan), weights) for n, r in residuals.items()}
    for name, pulls in gathered.pulls.items():
        width, error = pulls.bins.core_width()
        scores[name] = replace(scores[name], pull_width=width, pull_width_error=error)
    signal_times, vertex_times = (
        {name: sums for name, sums in gathered.times[kind].items() if sums.n_timed}
        for kind in ("signal times", "vertex times")
    )
    return {
        "scores": scores,
        "residuals": residuals,
        "differences": {
            label: {name: difference(residuals[name], theirs, window, weights) for name in timing}
            for label, theirs in residuals.items()
            if label not in timing
        },
        "vertex_scores": {name: sums.scores() for name, sums in gathered.vertices.items()},
        "time_scores": {name: sums.scores() for name, sums in signal_times.items()},
        "vertex_time_scores": {name: sums.scores() for name, sums in vertex_times.items()},
        "_pulls": gathered.pulls,
        "_calibrations": gathered.calibrations,
        "_vertex_sums": {name: sums.distributions() for name, sums in gathered.vertices.items()},
        "_time_sums": signal_times,
    }


def _by_tracks(gathered: Accumulator, batch: Batch) -> dict[str, Any]:
    if any(gathered.shares.values()) and (doubt := doubt_about(gathered.labels)):
        warn(
            f"{batch.describe()}: nothing is scored by true_track_vertex, since {doubt}. It must "
            "count each event's true vertices from 0, with -1 for a fake track."
            + " Mend --true-track-vertex, or set it to ''."
            * bool(batch.inputs)
        )
        return {}
    classes, tracks = gathered.shares["classes"], gathered.shares["tracks"]
    return {
        "vertex_classes": {name: VertexClasses(**sums.values()) for name, sums in classes.items()},
        "track_scores": {name: TrackScores(**sums.values()) for name, sums in tracks.items()},
    }


def _without_truth(
    gathered: Accumulator, z: dict[str, Doubles], timing: dict[str, float], window: float
) -> dict[str, Any]:
    pairs: dict[str, dict[str, Agreement]] = {name: {} for name in z}
    for first, second in combinations(z, 2):
        found = pairs[first][second] = agreement(
            z[first], z[second], window, gathered.rows.get("weight")
        )
        pairs[second][first] = replace(found, median_difference=-found.median_difference)
    return {
        "summaries": {
            name: Summary(
                gathered.n_events,
                gathered.n_events - int((abs(found_z) < math.inf).sum()),
                timing.get(name, math.nan),
                *(gathered.splits[name].scores() if name in gathered.splits else ()),
            )
            for name, found_z in z.items()
        },
        "agreement": pairs,
        "list_agreement": {n: ListAgreement._of(s.scores()) for n, s in gathered.vertices.items()},
        "positions": z,
        "_pulls": {name: sums.pulls for name, sums in gathered.splits.items()},
    }
