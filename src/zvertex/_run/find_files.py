"""Files in, one row of vertices per event out."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from zvertex._arrays.events import Needs
from zvertex._base.errors import UsageError, warn
from zvertex._base.outputs import PathLike, check_folder, check_output
from zvertex._finders.config import ConfigLike
from zvertex._finders.finder import Finder, unused_problems
from zvertex._finders.method import EXTRAS, IMPACT_PARAMETERS
from zvertex._finders.registry import DEFAULT_METHOD
from zvertex._io.files.sources import Files, expand
from zvertex._io.write import Block, format_for, in_even_blocks, write_table
from zvertex._run import friends
from zvertex._run.batch import Batch, open_batch
from zvertex._run.chunks import Result
from zvertex._run.options import EventRange, Options, RunOptions, split
from zvertex._run.record import FORMAT_VERSION, Record, run_record
from zvertex._run.vertex_rows import N_SELECTED, TREE, FindJob, RowNames, kept_types
from zvertex._run.work_folder import WorkFolder, work_folder_beside, work_folder_for
from zvertex._version import __version__


@dataclass(frozen=True)
class FindSummary:
    """What `find_files` wrote. `skipped` maps each skipped file to the reason.

    With `output_dir`, `output` is that folder and `outputs` the files in it, in the inputs' order.
    """

    output: str
    method: str
    n_events: int
    n_found: int
    skipped: Mapping[str, str]
    outputs: Sequence[str] = field(default=(), repr=False)

    def __str__(self) -> str:
        skipped = f"; {len(self.skipped)} bad file(s) skipped" if self.skipped else ""
        return (
            f"{self.output}: {self.method} found a vertex in {self.n_found:,} of "
            f"{self.n_events:,} events{skipped}"
        )


def find_files(
    files: Files,
    output: PathLike | None = None,
    *,
    output_dir: PathLike | None = None,
    method: str = DEFAULT_METHOD,
    config: ConfigLike = None,
    keep: Sequence[str] = (),
    prefix: str = "",
    association: bool = False,
    all_vertices: bool = False,
    impact_parameters: bool = False,
    format: str | None = None,
    force: bool = False,
    **options: Unpack[Options],
) -> FindSummary:
    """Find the vertices of files, and write a row for each event, in their order.

    An output appears only when it is complete. Its lengths are in mm.

    Parameters
    ----------
    files : path, URL, fileset, or a list of them
        ROOT or Parquet files. A path may be a glob, a folder, or ``@`` and a file that lists them.
    output : path, optional
        The file to write.
    output_dir : path, optional
        In place of `output`, a folder that gets one file for each input.
    method, config
        As for `find`.
    keep : list of str
        Branches with one value for each event to copy, such as the run and event numbers.
    prefix : str
        It goes before the names of all other columns.
    association, all_vertices, impact_parameters : bool
        Add the lists that `find` and `find_all` describe.
    format : {"ttree", "rntuple", "parquet"}, optional
        By default it follows the output's name.
    force : bool
        Replace an existing output.
    **options
        The input and batch options, which `read` lists.

    Returns
    -------
    FindSummary
        It has `n_events`, `n_found`, the `outputs`, and the `skipped` files with their reasons.

    Examples
    --------
    >>> import zvertex
    >>> print(zvertex.find_files("data/ttbar_mu20.root", "vertices.root", keep=["event"]))
    vertices.root: adaptive found a vertex in 250 of 250 events
    """
    where = output_dir if output is None else output
    if where is None or (output is not None and output_dir is not None):
        raise UsageError("Give one of an output (-o FILE) and a folder (--output-dir FOLDER).")
    finder = Finder.of(method, config)
    job = FindJob(finder, _extras(finder, association, all_vertices, impact_parameters))
    keep = tuple(dict.fromkeys([keep] if isinstance(keep, str) else keep or ()))
    request, running = split(options)
    names, file_format = RowNames(job, keep, prefix), format_for(output or "", format)
    writer = _Writer(job, names, file_format, running.event_range)
    for problem in unused_problems(
        finder, [name for name, text in request.options.items() if text]
    ):
        warn(problem.text)
    sources = expand(files, running.retry_policy, running.friend)
    others = [config if isinstance(config, str | os.PathLike) else None, request.own_layout]
    protected = [*sources.all_paths(), *filter(None, others)]
    event_range, needs = (
        running.event_range,
        finder.needing(Needs(if_present=finder.entry.reads, keep=keep)),
    )
    if output is not None:
        check_output(output, force=force, inputs=protected)
        usual_store = work_folder_beside(output)
    else:
        if event_range.job and running.entries is not None:
            raise UsageError("With --output-dir, give --job or --entries, not both.")
        check_folder(where)
        usual_store = work_folder_beside(Path(where, "zvertex"), event_range.job)
    store = work_folder_for(running.work_dir, event_range.job) or usual_store
    keywords = {**options, "work_dir": store}
    with open_batch(sources, needs, keywords, whole_files=output is None) as batch:
        if output is not None:
            with contextlib.closing(batch.results(job)) as results:
                writer.write(output, batch, results, None, force)
        else:
            ending = ".parquet" if writer.file_format == "parquet" else ".root"
            paths = friends.paths_in(where, sources.files, ending)
            writer.write_each(paths, batch, store, running, protected, force)
        batch.warn_if_few_found(writer.n_found, writer.n_selected)
    friends.say_if_out_of_line(batch.inputs, event_range, str(where), output is None)
    skipped = {source.name: source.error for source in batch.inputs if source.error}
    return FindSummary(str(where), method, writer.n_events, writer.n_found, skipped, writer.written)


def _extras(
    finder: Finder, association: bool, all_vertices: bool, impacts: bool
) -> tuple[str, ...]:
    wanted = ["vertices"] * bool(all_vertices) + ["association"] * bool(association)
    wanted += IMPACT_PARAMETERS if impacts else ()
    finder.check_extras(wanted)
    per_track = [name for name in finder.entry.extras if EXTRAS[name].if_cut is not None]
    per_track = [name for name in per_track if name not in IMPACT_PARAMETERS]
    return tuple(dict.fromkeys(wanted + per_track * bool(association)))


class _Writer:
    def __init__(self, job: FindJob, names: RowNames, file_format: str, share: EventRange) -> None:
        self._job, self._names, self.file_format = job, names, file_format
        self.n_events = self.n_found = self.n_selected = 0
        self.written: list[str] = []
        self._share = share
        self._run: Record = {}

    def write(
        self, path: PathLike, batch: Batch, results: Iterable[Result], only: int | None, force: bool
    ) -> None:
        def metadata() -> dict[str, Any]:
            self._run = self._run or run_record((each.name for each in batch.inputs), self._share)
            if only is None:
                inputs = batch.records()
            else:  # a thousand outputs need not each list a thousand inputs
                inputs = [batch.inputs[only].record() | {"file_index": only}]
            return {
                "format_version": FORMAT_VERSION,
                "zvertex_version": __version__,
                "method": self._job.finder.method,
                "settings": self._job.finder.settings,
                "run": self._run,
                "inputs": inputs,
            }

        blocks = in_even_blocks(self._blocks(batch, results))
        kind, counter = self.file_format, self._names.counter
        write_table(path, TREE, blocks, metadata, file_format=kind, force=force, counter=counter)
        self.written.append(str(path))

    def write_each(
        self,
        paths: list[Path],
        batch: Batch,
        store: WorkFolder,
        running: RunOptions,
        protected: list[PathLike],
        force: bool,
    ) -> None:
        due = {i: paths[i] for i, source in enumerate(batch.inputs) if source.taken is not None}
        may_replace = {
            i: force or (running.resume and friends.is_ours(store, path)) for i, path in due.items()
        }
        for i, path in due.items():
            check_output(path, force=may_replace[i], inputs=protected)

        def write(i: int, results: Iterable[Result]) -> None:
            self.write(due[i], batch, results, i, may_replace[i])
            friends.mark_as_ours(store, due[i])

        for i in due:
            if not batch.inputs[i].taken:  # an empty input has an empty friend
                write(i, ())
        with contextlib.closing(batch.results(self._job)) as results:
            for first in results:
                i = int(first["file_index"][0])
                # Counted, so that a file is finished before the next one is waited for.
                write(i, chain([first], islice(results, batch.n_chunks_of(i) - 1)))
        written = set(self.written)
        self.written = [name for name in map(str, due.values()) if name in written]

    def _blocks(self, batch: Batch, results: Iterable[Result]) -> Iterator[Block]:
        types, n_before = kept_types(batch.inputs), self.n_events
        for result in results:
            self.n_selected += int(result[N_SELECTED])
            self.n_events += len(result["z"])
            self.n_found += int(np.count_nonzero(result["status"] == 0))
            yield self._names.block(result, types, batch.inputs[result["file_index"][0]].name)
        if self.n_events == n_before:  # even an output without rows has its columns
            yield self._names.block(self._job.of_no_events(), types, "")
