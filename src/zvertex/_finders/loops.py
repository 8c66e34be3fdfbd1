"""The short way through `find` for a long loop over single events of numpy arrays.

It takes only calls that it fully recognises and that have nothing to be warned of or refused.
"""

import contextlib
import copy
import threading
from collections import deque
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from zvertex._arrays.cpp import viewed
from zvertex._arrays.events import ARRAYS, Origin
from zvertex._arrays.quantities import (
    BEAM_LINE,
    ESSENTIAL,
    FOR_FINDERS,
    FOR_THE_BEAM,
    QUANTITIES,
    Per,
)
from zvertex._finders.beam_sanity import BEAM_TOPICS
from zvertex._finders.config import Config, ConfigLike
from zvertex._finders.finder import Finder
from zvertex._finders.one_event import row_of
from zvertex._finders.records import Sheet
from zvertex._finders.whole_event import for_whole_event, outputs_of
from zvertex._jit import IS_PLAIN, dispatcher
from zvertex._kernels.one_sample import LONG_LOOP
from zvertex._sanity.calls import calling_site
from zvertex._types import Doubles

_MOST_LOOPS, _MOST_FINDERS = 64, 8
_ARRAYS = frozenset(map(np.dtype, "?bBhHiIlLfd"))
_NUMBERS = frozenset((float, int, *(dtype.type for dtype in _ARRAYS)))
_IS_PER_TRACK = np.array([QUANTITIES[name].per is Per.TRACK for name in FOR_FINDERS])
_IF_ABSENT = np.array([0.0 if name in BEAM_LINE else np.nan for name in FOR_FINDERS])
_OTHERS = tuple(name for name in FOR_FINDERS if name not in BEAM_LINE)

_finders: deque[tuple[Any, Finder]] = deque(maxlen=_MOST_FINDERS)
_loops: dict[tuple[object, ...], "_Loop"] = {}


def finder_of(method: str, config: ConfigLike) -> Finder:
    """`Finder.of`, which checks every setting, unless the same ones came a moment ago."""
    if not isinstance(config, Config | dict):
        return Finder.of(method, config)
    methods = config.methods if isinstance(config, Config) else config
    asked = method, methods, getattr(config, "calibration", None)
    with contextlib.suppress(ValueError):  # a setting is an array, which has no plain equality
        for known, finder in tuple(_finders):
            if known == asked:
                return finder
    finder = Finder.of(method, config)
    if method in methods or not methods or finder.calibration:  # the others get a warning
        _finders.appendleft((copy.deepcopy(asked), finder))
    return finder


def find_in_loop(
    finder: Finder, given: Mapping[str, Any], extras: Collection[str], origin: Origin
) -> Any:
    """One event's record, or None if the call must go the long way."""
    z = viewed(given.get("z"))
    if type(z) is not np.ndarray or z.ndim != 1 or not len(z) or IS_PLAIN:
        return None
    names = [name for name in _OTHERS if given.get(name) is not None]
    for name in BEAM_LINE:
        if (value := given.get(name)) is not None and not (type(value) is float and value == 0):
            names.append(name)
    key = (id(finder), origin is ARRAYS or origin, *extras, *names)
    if (loop := _loops.get(key)) is None:
        if len(_loops) >= _MOST_LOOPS:
            _loops.clear()
        loop = _loops[key] = _Loop(finder, names, extras, origin)
    loop.n_calls += 1
    if loop.n_calls <= LONG_LOOP or "pt" not in names:
        return None
    site = calling_site()
    if not site.passes_over(len(z)) or not loop.lock.acquire(blocking=False):
        return None
    try:
        record = loop.find(given, len(z), knows_beam=not site.said.isdisjoint(BEAM_TOPICS))
    finally:
        loop.lock.release()
    site.n_calls += record is not None
    return record


class _Loop:
    """Calls with the same finder, quantities, extras and units."""

    def __init__(
        self, finder: Finder, names: Collection[str], extras: Collection[str], origin: Origin
    ) -> None:
        self._finder, self._names, self._extras, self._origin = finder, names, extras, origin
        self.n_calls, self.lock = 0, threading.Lock()
        self._function: Any = None
        self._sheet: Sheet | None = None

    def find(self, given: Mapping[str, Any], n_tracks: int, *, knows_beam: bool) -> Any:
        if self._function is None:
            self._prepare()
        table = np.empty((len(FOR_FINDERS), n_tracks))
        for name, row in self._per_track:
            values = viewed(given[name])
            is_numpy = type(values) is np.ndarray and values.dtype in _ARRAYS
            if not is_numpy or values.shape != (n_tracks,):
                return None
            table[row] = values
        for name, row in self._per_event:
            if type(given[name]) not in _NUMBERS:
                return None
            table[row, 0] = given[name]
        numbers, lists = self._numbers, np.empty((self._outputs.n_lists, n_tracks))
        if not self._function(table, numbers, lists) or (numbers[self._source] and not knows_beam):
            return None
        if self._sheet is None or (record := self._sheet.add(numbers, lists)) is None:
            self._sheet = Sheet(self._outputs.columns, numbers)
            record = self._sheet.add(numbers, lists)
        return record

    def _prepare(self) -> None:
        finder = self._finder
        used = {name: row_of(name) for name in self._names if name in (*ESSENTIAL, *finder.reads)}
        self._per_track = [(name, row) for name, row in used.items() if _IS_PER_TRACK[row]]
        self._per_event = [(name, row) for name, row in used.items() if not _IS_PER_TRACK[row]]
        outputs = self._outputs = outputs_of(finder, self._extras)
        self._numbers = np.empty(outputs.n_numbers)
        self._source = next(x.place for x in outputs.columns if x.name == "beam_source")

        has_beam = not used.keys().isdisjoint(FOR_THE_BEAM)
        whole_event = for_whole_event(finder, has_beam, has_time="t" in used)
        is_given = np.array([name in used for name in FOR_FINDERS])
        scales = np.array([self._origin.scale(name) for name in FOR_FINDERS], float)
        counts = tuple(x.place for x in outputs.columns if x.dtype.kind == "i" and x.length is None)

        def find_vertex(table: Doubles, numbers: Doubles, lists: Doubles) -> bool:
            lengths = np.empty(len(table), np.int64)
            for row in range(len(table)):
                lengths[row] = table.shape[1] * is_given[row] if _IS_PER_TRACK[row] else 1
                if not is_given[row]:
                    table[row, 0] = _IF_ABSENT[row]
                elif scales[row] != 1:
                    for i in range(lengths[row]):
                        table[row, i] *= scales[row]
            if whole_event(table, lengths, numbers, lists) >= 0:
                return False
            for place in counts:  # a count of nothing is NaN in the kernels
                numbers[place] = 0.0 if np.isnan(numbers[place]) else numbers[place]
            return True

        self._function = dispatcher(find_vertex, viewed, None)
