"""Warn of wrong units and the like, as `find` does, though `define` itself sees no data.

The event loop keeps its first events, and asks Python to look at them when it next gets a turn,
which is once the loop has ended. Asking takes no GIL, so the loop's threads never wait for it.
"""

import ctypes
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from zvertex._arrays.events import Origin
from zvertex._arrays.samples import offsets_of
from zvertex._arrays.tracks import Tracks
from zvertex._base.errors import ZvertexWarning, users_frame
from zvertex._finders.finder import Finder
from zvertex._finders.one_event import row_of
from zvertex._sanity.tracks import TrackSummary, track_problems


@dataclass(frozen=True)
class _Watch:
    plan: Any
    finder: Finder
    quantities: tuple[str, ...]
    origin: Origin
    place: tuple[str, int]
    module: str

    def __bool__(self) -> bool:
        """Python calls back through PyObject_IsTrue, which has the signature of a pending call.

        Unlike a ctypes callback, it passes on an exception, as when warnings are errors.
        """
        _look(_watches.pop(id(self)))
        return False


_watches: dict[int, _Watch] = {}


def watch(plan: Any, finder: Finder, quantities: tuple[str, ...], origin: Origin) -> None:
    frame, _ = users_frame()
    place, module = (frame.f_code.co_filename, frame.f_lineno), frame.f_globals.get("__name__", "")
    watched, api = _Watch(plan, finder, quantities, origin, place, module), ctypes.pythonapi
    _watches[id(watched)] = watched  # an id is an address
    plan.Watch(_address(api.Py_AddPendingCall), _address(api.PyObject_IsTrue), id(watched))


def _look(watched: _Watch) -> None:
    sample, finder = watched.plan.sample, watched.finder
    sample.Close()
    columns = {name: np.array(sample.rows[row_of(name)]) for name in watched.quantities}
    tracks = Tracks(offsets_of(np.array(sample.counts).astype(np.int64)), **columns)
    with np.errstate(all="ignore"):
        problems = track_problems(TrackSummary(tracks), watched.origin)
        problems += finder.problems(tracks, watched.origin)
    for _, text in problems:
        warnings.warn_explicit(text, ZvertexWarning, *watched.place, watched.module)


def _address(function: Any) -> int | None:
    return ctypes.cast(function, ctypes.c_void_p).value
