"""Tune methods against truth."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from zvertex import _checks
from zvertex._batch.batch import Batch, open_batch
from zvertex._batch.options import Options
from zvertex._batch.units import Result
from zvertex._errors import DataError, UsageError, suggest, warn
from zvertex._finders.config import ConfigLike, as_config
from zvertex._finders.method import Settings
from zvertex._finders.registry import method_named, method_names
from zvertex._io.options import Needs
from zvertex._kernels.adaptive.find import Z
from zvertex._tuning import tally
from zvertex._tuning.folds import N_FOLDS
from zvertex._tuning.job import Lesson, TuneJob
from zvertex._tuning.ranking import Examples
from zvertex._tuning.resolution import fit_resolution
from zvertex._tuning.result import Tuning
from zvertex._tuning.scan import Scan
from zvertex._types import Array

DEFAULT_METHODS = ("adaptive", "fsmw", "histmw", "epdfmw")
_RANKING_EVENTS, _RESOLUTION_EVENTS = 40_000, 4_000
_FEW_EVENTS = 200
_HOPELESS = 0.05  # efficiency
_TELLING_ERROR_SCALE = 3.0  # it is near 1.2 when the tracks' errors are right
STIFFNESS = 3.0  # the inverse variance of the prior on each of the score's coefficients


def tune(
    source: Any,
    *,
    methods: Sequence[str] | None = None,
    objective: str = "rmse",
    tune_weights: bool = False,
    scan: Mapping[str, Sequence[float | None]] | None = None,
    config: ConfigLike = None,
    window: float = 1.0,
    seed: int = 0,
    **options: Unpack[Options],
) -> Tuning:
    """Find the settings that agree best with truth. The result is a `Config`; print it for scores.

    `source` is files, or awkward records with the fields `z`, `pt`, `truth` and perhaps `z_err`.
    `methods` are by default adaptive, fsmw, histmw and epdfmw.

    A weighted mode's parameter is scanned for the least "rmse", as in the paper, or the highest
    "efficiency" within `window` mm; with `tune_weights` so are power and cap. `scan` replaces or
    adds lists of values, as in `{"fraction": [0.1, 0.2, 0.3]}`. The adaptive finder learns its
    score by maximum likelihood, whatever the objective. `config` gives the settings that are not
    tuned. `seed` decides the folds of the cross-validation.
    """
    names = method_names(methods, DEFAULT_METHODS)
    _checks.choice("objective", objective, ("rmse", "efficiency"))
    window = _checks.number("window", window, above=0)
    seed = _checks.integer("seed", seed, at_least=0)
    start = as_config(config)
    scans = tuple(
        Scan.of(method_named(name), start.settings(name), tune_weights, scan or {})
        for name in names
        if name != "adaptive"
    )
    scanned = {key for each in scans for key in each.start}
    for key in (scan or {}).keys() - scanned:
        raise UsageError(f"No scanned method has a setting {key!r}.{suggest(key, sorted(scanned))}")

    learns = "adaptive" in names
    with open_batch(source, Needs(z_err=learns, truth=True), options) as batch:
        shares = (limit / max(batch.n_events, 1) for limit in (_RANKING_EVENTS, _RESOLUTION_EVENTS))
        lesson = Lesson(start.settings("adaptive") | {"window": window}, *shares)
        job = TuneJob(scans, lesson if learns else None, window, seed)
        gathered = _gather(batch, job)
        _check_enough(gathered.get("sum events", np.zeros(3, np.int64)), batch)
        outcomes = {s.method: s.conclude(gathered[f"sum {s.method}"], objective) for s in scans}
        if learns:
            outcomes["adaptive"] = _teach_adaptive(batch, job, lesson, gathered)
    if max(record["training"]["efficiency"] for _, record in outcomes.values()) < _HOPELESS:
        warn(f"Even tuned, hardly a vertex is within {window:g} mm. Check truth and the units.")
    shared = {
        "window": window,
        "seed": seed,
        "folds": N_FOLDS,
        "n_without_truth": int(gathered["sum events"][1]),
        "n_files": len(batch.inputs),
        "skipped": [source.name for source in batch.inputs if source.error],
    }
    return Tuning(
        {**start.methods, **{name: outcomes[name][0] for name in names}},
        {name: {"objective": objective} | shared | outcomes[name][1] for name in names},
    )


def _gather(batch: Batch, job: TuneJob) -> Result:
    sums: Result = {}
    lists: dict[str, list[Array]] = {}
    for result in batch.results(job):
        for name, array in result.items():
            if name.startswith("sum "):
                sums[name] = sums.get(name, 0) + array
            else:
                lists.setdefault(name, []).append(array)
    return sums | {name: np.concatenate(parts) for name, parts in lists.items()}


def _check_enough(counts: Array, batch: Batch) -> None:
    n_known, n_unknown, n_usable = counts
    if n_usable < N_FOLDS:
        raise DataError(
            f"{batch.describe()}: tuning needs {N_FOLDS} events with tracks and truth, but "
            f"of {n_known + n_unknown} events {n_known} have truth and {n_usable} also tracks. "
            "Check --truth and --cut, or give more events."
        )
    if n_usable < _FEW_EVENTS:
        warn(f"Settings tuned on only {n_usable} events are mostly noise. Thousands are better.")


def _teach_adaptive(
    batch: Batch, job: TuneJob, lesson: Lesson, gathered: Result
) -> tuple[Settings, dict[str, Any]]:
    def scores(residuals: Array) -> dict[str, Any]:
        sums = tally.tally(residuals[np.newaxis], gathered["worst"], gathered["folds"], job.window)
        return tally.summary(sums.sum(axis=0)[0])

    settings = dict(lesson.settings)
    before = scores(Examples(gathered["examples"]).winners(settings)[:, Z])
    tuned = ["coefficients", "error_scale"]
    if model := fit_resolution(gathered["near truth"], settings["reach"]):
        tuned += ["resolution_constant", "resolution_scattering"]
        settings |= zip(tuned[2:], model, strict=True)
        n_tracks, n_with_errors = gathered["sum tracks"]
        if n_with_errors < n_tracks:  # the new model changes the candidates, so find them again
            gathered = _gather(
                batch, replace(job, scans=(), lesson=replace(lesson, settings=settings))
            )

    rows, folds = gathered["examples"], gathered["folds"]
    held_out = np.empty(len(rows))
    for fold in range(N_FOLDS):
        learnt = Examples(rows[folds != fold]).learn(settings, STIFFNESS)
        held_out[folds == fold] = Examples(rows[folds == fold]).winners(learnt)[:, Z]
    learnt = Examples(rows).learn(settings, STIFFNESS)
    if learnt["error_scale"] > _TELLING_ERROR_SCALE:
        warn(
            f"adaptive: vertices scatter {learnt['error_scale']:.1f} times more than their tracks' "
            "errors imply, so z_err and the resolution model are rough. Check the errors or, for "
            f"tracks coarser than {settings['reach'] / 3:.1g} mm, make --window and --set reach "
            "about 2 and 5 times their resolution."
        )
    return learnt, {
        "objective": "likelihood",
        "tuned": tuned,
        "cross_validated": scores(held_out),
        "training": scores(Examples(rows).winners(learnt)[:, Z]),
        "before_tuning": before,
        "curves": {},
    }
