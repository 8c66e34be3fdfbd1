"""Files in, one row of vertices per event out."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from zvertex._arrays.events import Events, Needs
from zvertex._arrays.tracks import Tracks
from zvertex._batch.batch import Batch, open_batch
from zvertex._batch.chunks import DOUBTS, Result, packed
from zvertex._batch.keywords import Options
from zvertex._disk.outputs import PathLike, beside, check_output
from zvertex._doubts.vertices import found_at_a_sentinel
from zvertex._errors import DataError, UsageError
from zvertex._files.sources import Files, expand
from zvertex._finders.config import ConfigLike
from zvertex._finders.finder import Finder
from zvertex._finders.registry import DEFAULT_METHOD
from zvertex._version import __version__
from zvertex._writing.tables import column_name, format_for, in_even_blocks, write_table

FORMAT_VERSION = 1
_N_SELECTED = "_n_selected"


@dataclass(frozen=True)
class FindSummary:
    """What `find_files` wrote. `skipped` maps each skipped file to the reason."""

    output: str
    method: str
    n_events: int
    n_found: int
    skipped: Mapping[str, str]

    def __str__(self) -> str:
        skipped = f"; {len(self.skipped)} bad file(s) skipped" if self.skipped else ""
        return (
            f"{self.output}: {self.method} found a vertex in {self.n_found:,} of "
            f"{self.n_events:,} events{skipped}"
        )


@dataclass(frozen=True)
class _FindJob:
    finder: Finder

    def __call__(self, events: Events) -> Result:
        finder, tracks = self.finder, events.tracks
        found = finder(tracks)
        doubts = finder.entry.doubts(tracks, finder.settings)
        return {
            **found,
            DOUBTS: packed([found_at_a_sentinel(found["z"], tracks, events.origin), *doubts]),
            _N_SELECTED: np.array(
                len(events) if events.selected is None else events.selected.sum()
            ),
            "file_index": np.full(len(events.entries), events.file_index, np.int32),
            "entry": events.entries.astype(np.int64),
            **{column_name(text): values for text, values in events.kept.items()},
        }


def find_files(
    files: Files,
    output: PathLike,
    *,
    method: str = DEFAULT_METHOD,
    config: ConfigLike = None,
    keep: Sequence[str] = (),
    format: str | None = None,
    force: bool = False,
    **options: Unpack[Options],
) -> FindSummary:
    """Write one row of vertices for each event of the files, in their order.

    `keep` names per-event branches to carry along, such as run and event number. `format` is
    "ttree", "rntuple" or "parquet"; by default it follows the output's name. The output appears
    only when it is complete, and replaces a file only with `force`. For the other options see
    docs/input-files.md and docs/batches.md.
    """
    finder = Finder.of(method, config)
    file_format = format_for(output, format)
    keep = tuple(dict.fromkeys([keep] if isinstance(keep, str) else keep or ()))
    _check_column_names(finder, keep)
    sources = expand(files)
    settings_file = [config] if isinstance(config, str | os.PathLike) else []
    check_output(output, force=force, inputs=[*sources.files, *sources.lists, *settings_file])
    work_dir = options.get("work_dir") or beside(output, "work")
    needs = Needs(if_present=finder.entry.reads, keep=keep)
    counts = {"n_events": 0, "n_found": 0, "n_selected": 0}

    with open_batch(sources, needs, {**options, "work_dir": work_dir}) as batch:
        blocks = in_even_blocks(_rows(batch, _FindJob(finder), counts))

        def metadata() -> dict[str, Any]:
            return {
                "format_version": FORMAT_VERSION,
                "zvertex_version": __version__,
                "method": method,
                "settings": finder.settings,
                "inputs": batch.records(),
            }

        write_table(output, "vertices", blocks, metadata, file_format=file_format, force=force)
        batch.warn_if_few_found(counts["n_found"], counts["n_selected"])
    skipped = {source.name: source.error for source in batch.inputs if source.error}
    return FindSummary(str(output), method, counts["n_events"], counts["n_found"], skipped)


def _check_column_names(finder: Finder, keep: tuple[str, ...]) -> None:
    taken = {*finder.columns, "file_index", "entry"}
    for text in keep:
        if (name := column_name(text)) in taken:
            raise UsageError(
                f"--keep {text!r} would be a second column named {name}. To keep it under another "
                f"name, write --keep 'first({text})'."
            )
        taken.add(name)


def _rows(batch: Batch, job: _FindJob, counts: dict[str, int]) -> Iterator[Result]:
    types = _kept_types(batch)
    for result in batch.results(job):
        counts["n_selected"] += int(result.pop(_N_SELECTED))
        counts["n_events"] += len(result["z"])
        counts["n_found"] += int(np.count_nonzero(result["status"] == 0))
        for text, dtype in types.items():
            name = column_name(text)
            with np.errstate(invalid="ignore"):
                converted = result[name].astype(dtype)
                restored = converted.astype(result[name].dtype)
            wrapped = (result[name] < 0) != (converted < 0)
            if wrapped.any() or not np.array_equal(restored, result[name], equal_nan=True):
                raise DataError(
                    f"{batch.inputs[result['file_index'][0]].name}: --keep {text!r} has values "
                    f"that do not fit {dtype}. To keep it as a real number, write '1.0 * {text}'."
                )
            result[name] = converted
        yield result
    if not counts["n_events"]:  # even an output without rows has its columns
        none = np.empty(0, np.float32)
        kept = {text: np.empty(0, dtype) for text, dtype in types.items()}
        tracks = Tracks(np.zeros(1, np.int64), none, none)
        result = job(Events(tracks, 0, np.empty(0, np.int64), kept=kept))
        yield {name: column for name, column in result.items() if name not in (DOUBTS, _N_SELECTED)}


def _kept_types(batch: Batch) -> dict[str, np.dtype[Any]]:
    """One type for each kept column, though the files' own may differ."""
    surveys = [source.survey.kept_types for source in batch.inputs if source.survey]
    types = {}
    for text in surveys[0]:
        found = {np.dtype(survey[text]) for survey in surveys}
        common = np.result_type(*found)
        # numpy would join signed and unsigned 64-bit event numbers as float64, and round them.
        lossy = common.kind == "f" and all(dtype.kind in "iu" for dtype in found)
        types[text] = np.dtype(np.uint64) if lossy else common
    return types
