"""Compare methods against truth."""

import math
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from zvertex import _checks
from zvertex._batch.batch import Batch, open_batch
from zvertex._batch.options import Options
from zvertex._batch.units import Result
from zvertex._comparing.job import CompareJob, worth_showing
from zvertex._comparing.result import Comparison, Display
from zvertex._errors import DataError
from zvertex._finders.config import ConfigLike, as_config
from zvertex._finders.finder import Finder
from zvertex._finders.registry import METHODS, method_names
from zvertex._io.options import Needs
from zvertex._metrics import difference, is_right, score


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
    names = method_names(methods, METHODS)
    window = _checks.number("window", window, above=0)
    settings = as_config(config)
    texts = tuple(dict.fromkeys([references] if isinstance(references, str) else references or ()))
    labels = [f"{text} (reference)" if text in METHODS else text for text in texts]
    job = CompareJob(tuple(Finder(name, settings.settings(name)) for name in names), window)
    needs = Needs(z_err="adaptive" in names, truth=True, references=texts)
    with open_batch(source, needs, options) as batch:
        parts, displays = _gather(batch, job, [*names, *labels])
        n_without_truth = sum(int(part["n_without_truth"]) for part in parts)
        if not any(len(part["truth"]) for part in parts):
            raise DataError(
                f"{batch.describe()}: none of its {n_without_truth} events has a true vertex to "
                "compare with. Check --truth and --cut, or use other files."
            )

    columns = {
        name: np.concatenate([part.pop(name) for part in parts], axis=-1)
        for name in ("z", "truth", "n_tracks", "file_index", "entry")
    }
    misses = columns.pop("z")
    misses -= columns["truth"]
    residuals = dict(zip([*names, *labels], misses, strict=True))
    seconds = np.sum([part["seconds"] for part in parts], axis=0) / len(columns["truth"])
    timing = dict(zip(names, seconds.tolist(), strict=True))
    return Comparison(
        scores={
            name: score(r, window, timing.get(name, math.nan)) for name, r in residuals.items()
        },
        differences={
            label: {name: difference(residuals[name], residuals[label], window) for name in names}
            for label in labels
        },
        residuals=residuals,
        events=columns,
        window=window,
        n_without_truth=n_without_truth,
        config=settings,
        inputs=batch.records(),
        _displays=displays,
    )


def _gather(batch: Batch, job: CompareJob, names: list[str]) -> tuple[list[Result], list[Display]]:
    parts: list[Result] = []
    displays: list[Display] = []
    for part in batch.results(job):
        offsets, tracks = part.pop("shown_offsets"), part.pop("shown_tracks")
        for event, start, stop in zip(part.pop("shown"), offsets, offsets[1:], strict=False):
            source = batch.inputs[part["file_index"][event]].name if batch.inputs else "the array"
            z, pt = tracks[:, start:stop]
            truth = float(part["truth"][event])
            found = dict(zip(names, part["z"][:, event].tolist(), strict=True))
            right = bool(is_right(np.array(found[names[0]] - truth), job.window))
            displays.append(Display(source, int(part["entry"][event]), z, pt, truth, found, right))
        hits = np.array([display.is_right for display in displays], bool)
        displays = [displays[i] for i in worth_showing(hits, np.ones_like(hits))]
        parts.append(part)
    return parts, displays
