"""Run a job over all the chunks of a source. find, compare and tune all go through here."""

import contextlib
import hashlib
import logging
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any

import awkward as ak

from zvertex._arrays.events import Needs, Origin
from zvertex._base.display import progress_bar
from zvertex._base.errors import DataError, UsageError, ZvertexError, warn
from zvertex._io.files.sources import Sources, expand
from zvertex._io.layouts.request import Request
from zvertex._run.chunks import PROBLEMS, FileChunk, Job, MemoryChunk, Result
from zvertex._run.executors import Runner, runner_for
from zvertex._run.in_memory import events_of, memory_chunks, with_by
from zvertex._run.inputs import SurveyedFile, give_up_on, surveyed, take
from zvertex._run.options import RunOptions, split
from zvertex._run.work_folder import WorkFolder, work_folder_for
from zvertex._sanity.events import event_problems, too_few_found

_log = logging.getLogger("zvertex")
_Chunk = FileChunk | MemoryChunk


class Batch:
    def __init__(self, runner: Runner, options: RunOptions, store: WorkFolder | None) -> None:
        self._runner, self._options, self._store = runner, options, store
        self._chunks: list[_Chunk] = []
        self._n_chunks: Counter[int] = Counter()  # by file
        self._warned: dict[str, dict[str, None]] = {}  # the files, by topic
        self._is_split = False  # whether jobs may share a file
        self.inputs: list[SurveyedFile] = []
        self.n_events = 0

    def add_array(self, array: Any, needs: Needs) -> None:
        events, taken = events_of(array, needs), self._share_of(len(array))
        events = events.take(slice(taken.start, taken.stop))
        self._chunks += memory_chunks(events, self._options.chunk_size)
        self._pass_on_problems("the array", event_problems(events))
        self.n_events = len(events)

    def add_files(self, sources: Sources, request: Request, needs: Needs, whole: bool) -> None:
        self.inputs = surveyed(sources, request, needs, self._runner, self._options)
        surveys = [source.survey for source in self.inputs if source.survey]
        index, count = self._options.event_range.job or (0, 1)
        events = self._share_of(sum(survey.n_events for survey in surveys))
        take(self.inputs, events, whole_files=whole and count > 1, is_last=index == count - 1)
        self._is_split = count > 1 and not whole
        for place, source in enumerate(self.inputs):
            self._chunks += source.chunks(place, needs)
        self.n_events = sum(map(len, self._chunks))
        self._n_chunks.update(chunk.file_index for chunk in self._chunks)
        if len(kinds := {s.selection.collection: None for s in surveys if s.selection.layout}) > 1:
            named = " and ".join(kind or "the usual one" for kind in kinds)
            warn(f"The files' tracks come from different collections, {named}. Give --collection.")

    def offers(self, name: str) -> bool:
        """Whether any input has this quantity, which must be one that finders do not see."""
        if self.inputs:
            return any(s.survey and name in s.survey.selection.expressions for s in self.inputs)
        return any(isinstance(c, MemoryChunk) and name in c.events.known for c in self._chunks)

    def insist_on(self, needs: Needs) -> None:
        """Ask the files for these instead, once their surveys have shown what they hold."""
        self._chunks = [
            replace(chunk, needs=needs) if isinstance(chunk, FileChunk) else chunk
            for chunk in self._chunks
        ]

    def _share_of(self, n_events: int) -> range:
        event_range = self._options.event_range
        if event_range.start >= max(n_events, 1):
            warn(
                f"--entries starts at {event_range.start:,}, but there are only "
                f"{n_events:,} events."
            )
        return event_range.of_events(n_events)

    def n_chunks_of(self, file_index: int) -> int:
        return self._n_chunks[file_index]

    def results(self, job: Job) -> Generator[Result, None, None]:
        """The job's result for each chunk, in input order, without any from a skipped file."""
        chunks = [c for c in self._chunks if not (self.inputs and self.inputs[c.file_index].error)]
        digest = hashlib.sha256(repr(job).encode(errors="backslashreplace")).hexdigest()
        with (
            progress_bar(self._options.progress, self.n_events, "events") as advance,
            contextlib.closing(self._outcomes(job, digest, chunks)) as outcomes,
        ):
            for index, of_file in groupby(outcomes, key=lambda pair: pair[0].file_index):
                # A file that may yet be skipped is held back, on disk if there is a store.
                held: list[Callable[[], Result]] = []
                for chunk, outcome in of_file:
                    if isinstance(outcome, DataError):
                        give_up_on(self.inputs[index], self.inputs, outcome, self._options)
                        held.clear()
                        break
                    advance(len(chunk))
                    self._pass_on_problems(chunk.name, outcome[PROBLEMS].tolist())
                    if not self._options.skip_bad_files:
                        yield _bare(outcome)
                    elif self._store and (key := chunk.key(digest)):
                        held.append(partial(self._stored, key))
                    else:
                        held.append(outcome.copy)
                yield from (_bare(fetch()) for fetch in held)

    def _outcomes(self, job: Job, digest: str, chunks: list[_Chunk]) -> Any:
        store = self._store
        keys = [chunk.key(digest) if store else None for chunk in chunks]
        resume = self._options.resume
        done = [bool(resume and store and key and store.get(key) is not None) for key in keys]
        if resume:
            _log.info("resuming: %d of %d chunks are done already", sum(done), len(chunks))
        waiting = [place for place, is_done in enumerate(done) if not is_done]

        def salvage(place: int, result: Result) -> None:
            if store and (key := keys[waiting[place]]):
                store.put(key, result)

        calls = (partial(chunks[place].run, job) for place in waiting)
        with contextlib.closing(self._runner.in_order(calls, salvage)) as fresh:
            for chunk, key, is_done in zip(chunks, keys, done, strict=True):
                outcome = self._stored(key) if key and is_done else next(fresh)
                if store and key and not is_done and not isinstance(outcome, DataError):
                    store.put(key, outcome)
                yield chunk, outcome

    def _stored(self, key: str) -> Result:
        result = self._store.get(key) if self._store else None
        if result is None:
            raise ZvertexError(
                f"{self._store}: finished work has vanished from it. Run again, and let "
                "no other run use the same output or work folder."
            )
        return result

    def _pass_on_problems(self, name: str, problems: Iterable[Sequence[str]]) -> None:
        for topic, text in problems:
            # At once for the first file, and in one line at the end for a thousand others.
            files = self._warned.setdefault(topic, {})
            if not files:
                warn(f"{name}: {text}")
            files[name] = None

    def warn_if_few_found(self, n_found: int, n_events: int) -> None:
        if problem := too_few_found(n_found, n_events, Origin(is_file=bool(self.inputs))):
            warn(f"{self.describe()}: {problem.text}")

    def describe(self) -> str:
        if not self.inputs:
            return "the array"
        more = f" and {len(self.inputs) - 1} more" if len(self.inputs) > 1 else ""
        return self.inputs[0].name + more

    def records(self) -> list[dict[str, Any]]:
        return [source.record() for source in self.inputs]

    def finish(self) -> None:
        for topic, (_, *others) in self._warned.items():
            if others:
                more = f" and {len(others) - 5} more" if len(others) > 5 else ""
                warn(f"Check {topic} also in {', '.join(others[:5])}{more}.")
        if errors := [source.error for source in self.inputs if source.error]:
            listed = "".join(f"\n  {error}" for error in errors)
            warn(f"Skipped {len(errors)} of {len(self.inputs)} files:{listed}")
        if self._is_split:
            self._warn_of_other_jobs()

    def _warn_of_other_jobs(self) -> None:
        """A job reads only its own part of a file, so the others cannot know of a fault in it."""
        event_range, first = self._options.event_range, 0
        counted = [(source, source.survey.n_events) for source in self.inputs if source.survey]
        total = sum(n_events for _, n_events in counted)
        for source, n_events in counted:
            if source.error and (
                jobs := event_range.other_jobs(range(first, first + n_events), total)
            ):
                listed = ", ".join(map(str, jobs)) if len(jobs) < 6 else f"{jobs[0]} to {jobs[-1]}"
                warn(
                    f"{source.name} is skipped here, but other jobs ({listed}) keep their parts of "
                    "it if those are sound. To leave it out whole, join the jobs with "
                    "zvertex merge, or run them all again without it."
                )
            first += n_events


def _bare(result: Result) -> Result:
    return {name: array for name, array in result.items() if name != PROBLEMS}


@contextlib.contextmanager
def open_batch(
    source: Any, needs: Needs, options: Mapping[str, Any], *, whole_files: bool = False
) -> Iterator[Batch]:
    """`source` is files or an awkward array of events. Stored work is dropped only on success.

    With `whole_files`, the jobs of an array split no file between them.
    """
    request, run_options = split(options)
    is_array = isinstance(source, ak.Array)
    if is_array:
        source = with_by(source, request.get("by"), needs.by)
        request = split({**options, "by": None})[0]
    elif needs.by and request.get("by") is None:
        request = replace(request, options={**request.options, "by": needs.by})
    if is_array and (request != Request() or run_options.friend):
        raise UsageError("Input options are for files. Select and convert the array itself.")
    if run_options.resume and run_options.work_dir is None:
        raise UsageError("--resume needs a folder for finished work. Give --work-dir.")
    sources = None if is_array else expand(source, run_options.retry_policy, run_options.friend)
    store = work_folder_for(run_options.work_dir, run_options.event_range.job)
    with store.held() if store else contextlib.nullcontext(), runner_for(run_options) as runner:
        batch = Batch(runner, run_options, store)
        if sources is None:
            batch.add_array(source, needs)
        else:
            batch.add_files(sources, request, needs, whole_files)
        yield batch
    batch.finish()
