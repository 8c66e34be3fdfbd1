"""The unit of work: a range of one file's events, or of events in memory."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zvertex._arrays.events import Events, Needs
from zvertex._base.errors import ZvertexError
from zvertex._io.files.blame import blaming, confirm_unchanged
from zvertex._io.files.opening import Location, forget_file, open_file
from zvertex._io.files.storage import changed
from zvertex._io.files.trees import Tree
from zvertex._io.layouts.request import Request
from zvertex._io.reader import read_events
from zvertex._io.sanity import first_problems
from zvertex._io.survey import EntryRange
from zvertex._sanity.events import event_problems
from zvertex._sanity.problem import Problem
from zvertex._sanity.tracks import ENOUGH_EVENTS
from zvertex._types import Array
from zvertex._version import __version__

Result = dict[str, Any]  # by name, an array or `Lists`
# A job is a frozen dataclass whose repr holds everything that shapes its result. It may put its
# own problems in the result, as `{PROBLEMS: packed(problems)}`.
Job = Callable[[Events], Result]
PROBLEMS = "_problems"


def packed(problems: Iterable[Problem | None]) -> Array:
    return np.array([problem for problem in problems if problem], str).reshape(-1, 2)


def _quietly(job: Job, events: Events) -> Result:
    with np.errstate(over="ignore", invalid="ignore"):  # a sentinel gets a warning of its own
        return job(events)


def _with_problems(result: Result, problems: list[Problem]) -> Result:
    return result | {PROBLEMS: np.concatenate([packed(problems), result.get(PROBLEMS, packed([]))])}


@dataclass(frozen=True)
class FileChunk:
    location: Location
    file_index: int
    part: EntryRange
    request: Request
    needs: Needs
    version: str = __version__

    @property
    def name(self) -> str:
        return self.location.name

    def __len__(self) -> int:
        return len(self.part)

    def key(self, job: str) -> str:
        """Equal only if the file, the range, every setting and the release are.

        `job` is a digest of the job's repr.
        """
        described = repr((self, job)).encode(errors="backslashreplace")
        return hashlib.sha256(described).hexdigest()

    def run(self, job: Job) -> Result:
        if self.version != __version__:
            raise ZvertexError(
                f"A worker has zvertex {__version__}, not {self.version}. Install the same on all."
            )
        part = self.part
        with blaming(self.name):
            if not self._is_as_surveyed():
                forget_file()
                if not self._is_as_surveyed():
                    raise changed()
            tree = open_file(self.location).tree(part.selection.tree)
            events = read_events(
                tree,
                part.selection,
                self.needs,
                part.start,
                part.stop,
                file_index=self.file_index,
                firsts=part.firsts,
            )
            problems = self._problems(tree, events)
            confirm_unchanged()
        if part.is_first:
            events = replace(events, said=tuple(problem.topic for problem in problems))
        return _with_problems(_quietly(job, events), problems)

    def _is_as_surveyed(self) -> bool:
        file, (own, *_) = open_file(self.location), self.part.identity.split("\n")
        tree = self.part.selection.tree  # which another version of the file may lack
        return file.identity == own and file.identity_with_friends(tree) == self.part.identity

    def _problems(self, tree: Tree, events: Events) -> list[Problem]:
        part = self.part
        if not part.is_first:
            return event_problems(events) if len(events) >= ENOUGH_EVENTS else []
        if len(events) < ENOUGH_EVENTS and part.stop < tree.n_entries:
            length = (part.stop - part.start) * ENOUGH_EVENTS // max(len(events), 1)
            stop = min(part.start + length, tree.n_entries)
            events = read_events(tree, part.selection, self.needs, part.start, stop)
        return first_problems(tree, events, part.selection, self.request)


@dataclass(frozen=True)
class MemoryChunk:
    events: Events
    name: str = "the array"
    file_index: int = 0

    def __len__(self) -> int:
        return len(self.events)

    def key(self, job: str) -> None:
        """Events in memory cannot be recognised in a later run."""

    def run(self, job: Job) -> Result:
        return _with_problems(_quietly(job, self.events), [])
