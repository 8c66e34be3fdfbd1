"""The input files of a run: what looking them over has found, and which events are taken."""

import contextlib
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

from zvertex._arrays.events import Needs
from zvertex._base.display import progress_bar
from zvertex._base.errors import DataError
from zvertex._io.files.blame import UnexplainedError
from zvertex._io.files.opening import Location, locations_of
from zvertex._io.files.retrying import UnreachableError
from zvertex._io.files.sources import Sources
from zvertex._io.layouts.request import Request
from zvertex._io.survey import Survey, survey
from zvertex._run.chunks import FileChunk
from zvertex._run.executors import Runner
from zvertex._run.options import RunOptions

_log = logging.getLogger("zvertex")


@dataclass
class SurveyedFile:
    """A file that is skipped has an `error`, and none of its events count."""

    location: Location
    request: Request
    dataset: str | None = None
    survey: Survey | None = None
    error: str | None = None
    taken: range | None = None  # of its events; None if the run's range lies elsewhere

    @property
    def name(self) -> str:
        return self.location.name

    def record(self) -> dict[str, Any]:
        taken = range(0) if self.error else self.taken or range(0)
        record = {"path": self.name, "n_events": len(taken), "skipped": self.error}
        record |= {"first_event": taken.start, "dataset": self.dataset}
        record["friends"] = [str(friend) for friend in self.location.friends]
        if self.survey:
            record |= {"n_available": self.survey.n_events, "steps": self.survey.steps}
            record["fingerprint"] = self.survey.fingerprint
        return record | (self.survey.selection.record() if self.survey and not self.error else {})

    def chunks(self, index: int, needs: Needs) -> Iterator[FileChunk]:
        if self.survey and self.taken:
            first, stop = self.taken.start, self.taken.stop
            for ends in pairwise([first, *(c for c in self.survey.cuts if first < c < stop), stop]):
                part = self.survey.part(*ends, is_first=ends[0] == first)
                yield FileChunk(self.location, index, part, self.request, needs)


def give_up_on(
    source: SurveyedFile, inputs: list[SurveyedFile], error: DataError, options: RunOptions
) -> None:
    if isinstance(error, UnexplainedError):
        raise error
    if not options.skip_bad_files:
        hint = " (--skip-bad-files goes on without it.)" * (len(inputs) > 1)
        raise DataError(f"{error}{hint}")
    source.error = str(error)
    if all(each.error for each in inputs):
        raise DataError(f"No input is left after skipping bad files. The last: {error}")


def surveyed(
    sources: Sources, request: Request, needs: Needs, runner: Runner, options: RunOptions
) -> list[SurveyedFile]:
    """Look the files over first, so that a bad one stops the run before any work is done."""
    inputs = [
        SurveyedFile(
            location,
            request.with_tree(sources.tree_of(index)),
            sources.members[index].dataset if index in sources.members else None,
        )
        for index, location in enumerate(locations_of(sources))
    ]
    calls = (
        partial(
            survey, each.location, each.request, needs, options.chunk_size, sources.steps_of(index)
        )
        for index, each in enumerate(inputs)
    )
    event_range, n_events = options.event_range, 0
    with (
        progress_bar(options.progress and len(inputs) > 1, len(inputs), "files") as advance,
        contextlib.closing(runner.in_order(calls)) as outcomes,
    ):
        for source, found in zip(inputs, outcomes, strict=True):
            advance(1)
            if isinstance(found, UnreachableError) and event_range.job and options.skip_bad_files:
                raise DataError(
                    f"{found} It is not skipped, since jobs that do reach it would split the "
                    "events differently."
                )
            if isinstance(found, DataError):
                give_up_on(source, inputs, found, options)
                continue
            source.survey, n_events = found, n_events + found.n_events
            # A quick look need not open the rest, unless they have a say in the columns' types.
            if event_range.stop is not None and n_events > event_range.stop and not needs.keep:
                break
    _say_how_they_are_read(inputs)
    return inputs


def _say_how_they_are_read(inputs: list[SurveyedFile]) -> None:
    by_description: dict[str, list[str]] = {}
    for source in inputs:
        if source.survey:
            by_description.setdefault(source.survey.selection.describe(), []).append(source.name)
    for description, names in by_description.items():
        more = f" and {len(names) - 1} more" if len(names) > 1 else ""
        _log.info("%s%s: %s", names[0], more, description)


def take(inputs: list[SurveyedFile], events: range, *, whole_files: bool, is_last: bool) -> None:
    """With `whole_files`, a file goes to the job that holds its first event."""
    first = 0
    for source in inputs:
        if source.survey:
            own = range(source.survey.n_events)
            part = own[max(events.start - first, 0) : max(events.stop - first, 0)]
            starts_here = first in events or (is_last and first == events.stop and not own)
            if whole_files or not own:
                source.taken = own if starts_here else None
            else:
                source.taken = part or None
            first += len(own)
