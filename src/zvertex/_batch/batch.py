"""Run a job over all the chunks of a source. find, compare and tune all go through here."""

import contextlib
import logging
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby, pairwise
from typing import Any

import awkward as ak

from zvertex._arrays.events import Needs, Origin
from zvertex._batch.arrays import events_of, memory_chunks
from zvertex._batch.chunks import DOUBTS, FileChunk, Job, MemoryChunk, Result
from zvertex._batch.executors import Runner, runner_for
from zvertex._batch.keywords import RunOptions, split
from zvertex._batch.store import Store
from zvertex._display.progress import progress_bar
from zvertex._doubts.events import event_doubts
from zvertex._doubts.vertices import too_few_found
from zvertex._errors import DataError, UsageError, ZvertexError, warn
from zvertex._files.sources import expand, is_url
from zvertex._layouts.request import Request
from zvertex._reading.survey import Survey, survey

_log = logging.getLogger("zvertex")
_Chunk = FileChunk | MemoryChunk


@dataclass
class Input:
    """A file that is skipped has an `error`, and none of its events count."""

    name: str
    survey: Survey | None = None
    error: str | None = None

    def record(self) -> dict[str, Any]:
        if self.survey is None or self.error:
            return {"path": self.name, "n_events": 0, "skipped": self.error}
        read = self.survey.selection.record()
        return {"path": self.name, "n_events": self.survey.n_events, "skipped": None} | read


class Batch:
    def __init__(self, runner: Runner, options: RunOptions) -> None:
        self._runner, self._options = runner, options
        self._store = None if options.work_dir is None else Store(options.work_dir)
        self._chunks: list[_Chunk] = []
        self._doubted: dict[str, dict[str, None]] = {}  # the files, by topic
        self.inputs: list[Input] = []
        self.n_events = 0

    def add_array(self, array: Any, needs: Needs) -> None:
        events = events_of(array, needs)
        self._chunks += memory_chunks(events, self._options.chunk_size)
        self._pass_on_doubts("the array", event_doubts(events))
        self.n_events = len(array)

    def add_files(self, names: list[str], request: Request, needs: Needs) -> None:
        """Look every file over first, so that a bad one stops the run before any work is done."""
        paths = [name if is_url(name) else os.path.abspath(name) for name in names]
        calls = (
            partial(survey, name, path, request, needs, self._options.chunk_size)
            for name, path in zip(names, paths, strict=True)
        )
        self.inputs = [Input(name) for name in names]
        shown = self._options.progress and len(names) > 1
        with (
            progress_bar(shown, len(names), "files") as advance,
            contextlib.closing(self._runner.in_order(calls)) as outcomes,
        ):
            for index, found in enumerate(outcomes):
                advance(1)
                if isinstance(found, DataError):
                    self._give_up_on(index, found)
                    continue
                self.inputs[index].survey = found
                self.n_events += found.n_events
                self._chunks += [
                    FileChunk(names[index], paths[index], index, found.part(*ends), request, needs)
                    for ends in pairwise(found.cuts)
                ]
        self._say_how_files_are_read()

    def _say_how_files_are_read(self) -> None:
        by_description: dict[str, list[str]] = {}
        for source in self.inputs:
            if source.survey:
                by_description.setdefault(source.survey.selection.describe(), []).append(
                    source.name
                )
        for description, names in by_description.items():
            more = f" and {len(names) - 1} more" if len(names) > 1 else ""
            _log.info("%s%s: %s", names[0], more, description)

    def _give_up_on(self, index: int, error: DataError) -> None:
        if not self._options.skip_bad_files:
            several = len(self.inputs) > 1
            raise DataError(f"{error}{' (--skip-bad-files goes on without it.)' * several}")
        self.inputs[index].error = str(error)
        if all(source.error for source in self.inputs):
            raise DataError(f"No input is left after skipping bad files. The last: {error}")

    def results(self, job: Job) -> Iterator[Result]:
        """The job's result for each chunk, in input order, without any from a skipped file."""
        chunks = [c for c in self._chunks if not (self.inputs and self.inputs[c.file_index].error)]
        with (
            progress_bar(self._options.progress, self.n_events, "events") as advance,
            contextlib.closing(self._outcomes(job, chunks)) as outcomes,
        ):
            for index, of_file in groupby(outcomes, key=lambda pair: pair[0].file_index):
                # A file that may yet be skipped is held back, on disk if there is a store.
                held: list[Callable[[], Result]] = []
                for chunk, outcome in of_file:
                    if isinstance(outcome, DataError):
                        self._give_up_on(index, outcome)
                        held.clear()
                        break
                    advance(len(chunk))
                    self._pass_on_doubts(chunk.name, outcome[DOUBTS].tolist())
                    if not self._options.skip_bad_files:
                        yield _bare(outcome)
                    elif self._store and (key := chunk.key(job)):
                        held.append(partial(self._stored, key))
                    else:
                        held.append(outcome.copy)
                yield from (_bare(fetch()) for fetch in held)

    def _outcomes(self, job: Job, chunks: list[_Chunk]) -> Any:
        store = self._store
        keys = [chunk.key(job) if store else None for chunk in chunks]
        resume = self._options.resume
        done = [bool(resume and store and key and store.get(key) is not None) for key in keys]
        if resume:
            _log.info("resuming: %d of %d chunks are done already", sum(done), len(chunks))
        calls = (
            partial(c.run, job) for c, is_done in zip(chunks, done, strict=True) if not is_done
        )
        with contextlib.closing(self._runner.in_order(calls)) as fresh:
            for chunk, key, is_done in zip(chunks, keys, done, strict=True):
                outcome = self._stored(key) if key and is_done else next(fresh)
                if store and key and not is_done and not isinstance(outcome, DataError):
                    store.put(key, outcome)
                yield chunk, outcome

    def _stored(self, key: str) -> Result:
        result = self._store.get(key) if self._store else None
        if result is None:
            raise ZvertexError(
                f"{self._options.work_dir}: finished work has vanished from it. Run again, and let "
                "no other run use the same output or work folder."
            )
        return result

    def _pass_on_doubts(self, name: str, doubts: Iterable[Sequence[str]]) -> None:
        for topic, text in doubts:
            # At once for the first file, and in one line at the end for a thousand others.
            files = self._doubted.setdefault(topic, {})
            if not files:
                warn(f"{name}: {text}")
            files[name] = None

    def warn_if_few_found(self, n_found: int, n_events: int) -> None:
        if doubt := too_few_found(n_found, n_events, Origin(is_file=bool(self.inputs))):
            warn(f"{self.describe()}: {doubt.text}")

    def describe(self) -> str:
        if not self.inputs:
            return "the array"
        more = f" and {len(self.inputs) - 1} more" if len(self.inputs) > 1 else ""
        return self.inputs[0].name + more

    def records(self) -> list[dict[str, Any]]:
        return [source.record() for source in self.inputs]

    def finish(self) -> None:
        if self._store:
            self._store.clear()
        for topic, (_, *others) in self._doubted.items():
            if others:
                more = f" and {len(others) - 5} more" if len(others) > 5 else ""
                warn(f"Check {topic} also in {', '.join(others[:5])}{more}.")
        if errors := [source.error for source in self.inputs if source.error]:
            listed = "".join(f"\n  {error}" for error in errors)
            warn(f"Skipped {len(errors)} of {len(self.inputs)} files:{listed}")


def _bare(result: Result) -> Result:
    return {name: array for name, array in result.items() if name != DOUBTS}


@contextlib.contextmanager
def open_batch(source: Any, needs: Needs, options: Mapping[str, Any]) -> Iterator[Batch]:
    """`source` is files or an awkward array of events. Stored work is dropped only on success."""
    request, run_options = split(options)
    is_array = isinstance(source, ak.Array)
    if is_array and request != Request():
        raise UsageError("Input options are for files. Select and convert the array itself.")
    if run_options.resume and run_options.work_dir is None:
        raise UsageError("--resume needs a folder for finished work. Give --work-dir.")
    names = [] if is_array else expand(source).files
    with runner_for(run_options) as runner:
        batch = Batch(runner, run_options)
        if is_array:
            batch.add_array(source, needs)
        else:
            batch.add_files(names, request, needs)
        yield batch
    batch.finish()
