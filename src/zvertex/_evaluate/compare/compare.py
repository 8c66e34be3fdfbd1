"""Compare methods against truth."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

from zvertex._arrays.events import Needs
from zvertex._arrays.quantities import Per, names_per
from zvertex._base import checks
from zvertex._base.errors import DataError
from zvertex._evaluate.compare.accumulator import Accumulator
from zvertex._evaluate.compare.job import CompareJob
from zvertex._evaluate.compare.result import Comparison, Invocation
from zvertex._evaluate.scores.signal import difference, score
from zvertex._evaluate.scores.weights import check_total, effective_count, square_sum, weight_if_any
from zvertex._finders.config import ConfigLike, as_config
from zvertex._finders.finder import Finder
from zvertex._finders.registry import METHOD_NAMES, method_names
from zvertex._run.batch import open_batch
from zvertex._run.options import Options


def compare(
    source: Any,
    *,
    methods: Sequence[str] | None = None,
    config: ConfigLike = None,
    references: Sequence[str] = (),
    window: float = 1.0,
    **options: Unpack[Options],
) -> Comparison:
    """Score methods against truth on the same events; by default every method.

    `source` is files, or awkward records with the fields `z`, `pt`, `truth` and perhaps `z_err`.
    `references` are vertices that the source already has, as branch expressions or field names;
    each is scored too, and every method is set against it event by event. A vertex within
    `window` mm of truth is right. Events without truth are counted and left out.

    The option `weight`, or a field of that name, weights the events. Where the source has
    `true_vertex_z`, methods that find every vertex are scored on all of them too, and so is the
    experiment's list `own_vertex_z`.
    """
    names = method_names(methods, METHOD_NAMES)
    window = checks.number("window", window, above=0)
    settings = as_config(config)
    texts = tuple(dict.fromkeys([references] if isinstance(references, str) else references or ()))
    labels = [f"{text} (reference)" if text in METHOD_NAMES else text for text in texts]
    job = CompareJob(tuple(Finder(name, settings.settings(name)) for name in names), window)
    reads = [*(name for f in job.finders for name in f.entry.reads), *weight_if_any(source)]
    reads += names_per(Per.VERTEX)
    with open_batch(source, Needs(tuple(reads), ("truth",), texts, beam=True), options) as batch:
        gathered = Accumulator(batch, job, [*names, *labels])
        if not gathered.n_events:
            raise DataError(
                f"{batch.describe()}: none of its {gathered.n_without_truth} events has a true "
                "vertex to compare with. Check --truth and --cut, or use other files."
            )
        rows = gathered.rows
        rows.held |= {name: column.filled() for name, column in gathered.columns.items()}
        if (weights := rows.held.get("weight")) is not None:
            check_total(weights.sum(), square_sum(weights), batch.describe())
        misses = rows.held.pop("z")
        misses -= rows["truth"]
        residuals = dict(zip([*names, *labels], misses, strict=True))
        timing = dict(zip(names, (gathered.seconds / gathered.n_events).tolist(), strict=True))
        scores = {
            n: score(r, window, timing.get(n, math.nan), weights) for n, r in residuals.items()
        }
        for name, pulls in gathered.pulls.items():
            width, error = pulls.bins.core_width()
            scores[name] = replace(scores[name], pull_width=width, pull_width_error=error)
        n_found = gathered.n_events - min(scores[name].n_failed for name in names)
        batch.warn_if_few_found(n_found, gathered.n_events)
    return Comparison(
        scores=scores,
        differences={
            label: {
                name: difference(residuals[name], residuals[label], window, weights)
                for name in names
            }
            for label in labels
        },
        vertex_scores={name: sums.scores() for name, sums in gathered.vertices.items()},
        n_effective=float(gathered.n_events) if weights is None else effective_count(weights),
        residuals=residuals,
        events=rows,
        window=window,
        n_without_truth=gathered.n_without_truth,
        config=settings,
        inputs=batch.records(),
        _displays=gathered.displays,
        _pulls=gathered.pulls,
        _calibrations=gathered.calibrations,
        _vertex_sums={name: sums.distributions() for name, sums in gathered.vertices.items()},
        _lacks_n_tracks=gathered.lacks_n_tracks,
        _given=Invocation.of(source, batch, config, options),
    )
