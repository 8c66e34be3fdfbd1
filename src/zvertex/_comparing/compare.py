"""Compare methods against truth."""

import math
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from zvertex import _checks
from zvertex._arrays.events import Needs
from zvertex._batch.batch import Batch, open_batch
from zvertex._batch.chunks import Result
from zvertex._batch.keywords import Options
from zvertex._comparing.job import CompareJob, worth_showing
from zvertex._comparing.result import Comparison, Display
from zvertex._comparing.rows import EventRows, Growing
from zvertex._errors import DataError
from zvertex._finders.config import ConfigLike, as_config
from zvertex._finders.finder import Finder
from zvertex._finders.registry import METHOD_NAMES, method_names
from zvertex._scoring.signal import difference, is_right, score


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
    """
    names = method_names(methods, METHOD_NAMES)
    window = _checks.number("window", window, above=0)
    settings = as_config(config)
    texts = tuple(dict.fromkeys([references] if isinstance(references, str) else references or ()))
    labels = [f"{text} (reference)" if text in METHOD_NAMES else text for text in texts]
    job = CompareJob(tuple(Finder(name, settings.settings(name)) for name in names), window)
    reads = tuple(name for finder in job.finders for name in finder.entry.reads)
    with open_batch(source, Needs(reads, ("truth",), texts), options) as batch:
        gathered = _Gathered(batch, job, [*names, *labels])
        if not gathered.n_events:
            raise DataError(
                f"{batch.describe()}: none of its {gathered.n_without_truth} events has a true "
                "vertex to compare with. Check --truth and --cut, or use other files."
            )
        rows = gathered.rows
        rows.held |= {name: column.filled() for name, column in gathered.columns.items()}
        misses = rows.held.pop("z")
        misses -= rows["truth"]
        residuals = dict(zip([*names, *labels], misses, strict=True))
        timing = dict(zip(names, (gathered.seconds / gathered.n_events).tolist(), strict=True))
        scores = {n: score(r, window, timing.get(n, math.nan)) for n, r in residuals.items()}
        n_found = gathered.n_events - min(scores[name].n_failed for name in names)
        batch.warn_if_few_found(n_found, gathered.n_events)
    return Comparison(
        scores=scores,
        differences={
            label: {name: difference(residuals[name], residuals[label], window) for name in names}
            for label in labels
        },
        residuals=residuals,
        events=rows,
        window=window,
        n_without_truth=gathered.n_without_truth,
        config=settings,
        inputs=batch.records(),
        _displays=gathered.displays,
    )


class _Gathered:
    def __init__(self, batch: Batch, job: CompareJob, names: list[str]) -> None:
        self.columns = {name: Growing(batch.n_events) for name in ("z", "truth", "n_tracks")}
        self.rows = EventRows()
        self.displays: list[Display] = []
        self.n_events = self.n_without_truth = 0
        self.seconds = np.zeros(len(job.finders))
        for part in batch.results(job):
            for name, column in self.columns.items():
                column.add(part[name])
            file_index = int(part["file_index"])
            self.rows.add_entries(file_index, part["entry"])
            self.n_events += len(part["truth"])
            self.n_without_truth += int(part["n_without_truth"])
            self.seconds += part["seconds"]
            source = batch.inputs[file_index].name if batch.inputs else "the array"
            self._add_displays(part, source, names, job.window)

    def _add_displays(self, part: Result, source: str, names: list[str], window: float) -> None:
        displays, offsets = self.displays, part["shown_offsets"]
        for event, start, stop in zip(part["shown"], offsets, offsets[1:], strict=False):
            z, pt = part["shown_tracks"][:, start:stop]
            truth = float(part["truth"][event])
            found = dict(zip(names, part["z"][:, event].tolist(), strict=True))
            right = bool(is_right(np.array(found[names[0]] - truth), window))
            displays.append(Display(source, int(part["entry"][event]), z, pt, truth, found, right))
        hits = np.array([display.is_right for display in displays], bool)
        self.displays = [displays[i] for i in worth_showing(hits, np.ones_like(hits))]
