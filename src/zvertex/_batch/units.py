"""The work unit: a range of one file's entries, or of events in memory."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zvertex._errors import DataError, ZvertexError
from zvertex._io.events import Events, read_events
from zvertex._io.files import blaming, forget_file, open_file
from zvertex._io.options import InputOptions, Needs
from zvertex._io.selection import Selection
from zvertex._io.trees import Tree
from zvertex._io.units import ENOUGH_EVENTS, unit_doubts
from zvertex._types import Array
from zvertex._version import __version__

Result = dict[str, Array]
# A job is a frozen dataclass whose repr holds everything that shapes its result.
Job = Callable[[Events], Result]
DOUBTS, N_EVENTS = "_doubts", "_n_events"


@dataclass(frozen=True)
class FileUnit:
    name: str
    path: str  # absolute, since a worker has its own working folder
    identity: str
    file_index: int
    start: int
    stop: int
    selection: Selection
    options: InputOptions
    needs: Needs
    version: str = __version__

    def key(self, job: Job) -> str:
        """Equal only if the file, the range, every setting and the release are."""
        described = repr((self, job)).encode(errors="backslashreplace")
        return hashlib.sha256(described).hexdigest()

    def run(self, job: Job) -> Result:
        if self.version != __version__:
            raise ZvertexError(
                f"A worker has zvertex {__version__}, not {self.version}. Install the same on all."
            )
        with blaming(self.name):
            if open_file(self.path).identity != self.identity:
                forget_file()
            file = open_file(self.path)
            if file.identity != self.identity:
                raise DataError("it changed during the run. Wait until it is complete.")
            tree = file.tree(self.selection.tree)
            events = read_events(
                tree, self.selection, self.needs, self.file_index, self.start, self.stop
            )
            doubts = self._doubts(tree, events) if self.start == 0 else []
        return job(events) | {DOUBTS: np.array(doubts, str), N_EVENTS: np.array(len(events.tracks))}

    def _doubts(self, tree: Tree, events: Events) -> list[str]:
        if len(events.tracks) < ENOUGH_EVENTS and self.stop < tree.n_entries:
            stop = self.stop * ENOUGH_EVENTS // max(len(events.tracks), 1)
            events = read_events(tree, self.selection, self.needs, 0, 0, min(stop, tree.n_entries))
        return unit_doubts(events, self.selection, self.options)


@dataclass(frozen=True)
class MemoryUnit:
    events: Events
    name: str = "the array"
    file_index: int = 0

    def key(self, job: Job) -> None:
        """Events in memory cannot be recognised in a later run."""

    def run(self, job: Job) -> Result:
        count = np.array(len(self.events.tracks))
        return job(self.events) | {DOUBTS: np.array([], str), N_EVENTS: count}
