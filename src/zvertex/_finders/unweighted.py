"""The unweighted estimators as methods."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from zvertex._arrays.threads import run_kernel
from zvertex._arrays.tracks import Tracks
from zvertex._finders.method import Columns, Method
from zvertex._finders.one_event import ROWS, EventFunction, EventTable, column
from zvertex._finders.parameters import KernelCall, Settings
from zvertex._finders.weighted import weight_arguments, weights_of
from zvertex._jit import by_address, read_only
from zvertex._kernels.sort import sort_events
from zvertex._kernels.weights import weigh
from zvertex._types import Doubles
from zvertex.estimators._sorted import sorted_events


@dataclass(frozen=True)
class UnweightedMethod(Method):
    """An unweighted estimator. `call` gives one of the unweighted kernels and its options."""

    call: Callable[[Settings], KernelCall]
    remark: str = ""  # may refer to settings, as in "{shift}"

    def run(
        self, tracks: Tracks, settings: Settings, threads: int = 1, extras: Collection[str] = ()
    ) -> Columns:
        kernel, options = self.call(settings)
        z, _ = sorted_events(tracks.offsets, tracks.z, weights_of(tracks, settings), threads)
        return {"z": run_kernel(kernel, tracks.offsets, z, options, threads=threads)}

    def note(self, settings: Settings) -> str:
        return self.remark.format_map(settings)

    def complete(self, given: Settings) -> dict[str, Any]:
        settings = super().complete(given)
        self.call(settings)  # checks the settings that depend on each other
        return settings

    def for_one_event(self, settings: Settings) -> EventFunction:
        kernel, options = self.call(settings)
        estimate, weigh_tracks, sort = map(by_address, (kernel, weigh, sort_events))
        weighting = weight_arguments(settings)

        def find_in(event: EventTable, numbers: Doubles, lists: Doubles) -> int:
            n = event.offsets[1]
            weights, ordered, unused = np.empty(n), np.empty(n), np.empty(n)
            weigh_tracks((column(event, ROWS.pt), *weighting, weights))
            sort((event.offsets, column(event, ROWS.z), read_only(weights), ordered, unused))
            estimate((event.offsets, ordered, options, numbers))
            return 0

        return find_in
