"""The weighted modes as methods."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from zvertex._arrays.samples import as_floats
from zvertex._arrays.threads import for_pieces, run_kernel
from zvertex._arrays.tracks import Tracks
from zvertex._finders.method import Columns, Method
from zvertex._finders.one_event import ROWS, EventFunction, EventTable, column
from zvertex._finders.parameters import KernelCall, Settings
from zvertex._jit import by_address, read_only
from zvertex._kernels.weights import weigh
from zvertex._types import Array, Doubles

_PLAIN_PT = (1.0, np.inf, 0.0)


def weight_arguments(settings: Settings) -> tuple[float, float, float]:
    """Power, cap and least pT as the kernels take them; 1 for every track if unweighted."""
    return settings.get("power", 0.0), settings.get("cap") or np.inf, settings["min_pt"]


def weights_of(tracks: Tracks, settings: Settings, threads: int = 1) -> Array:
    arguments = weight_arguments(settings)
    if arguments == _PLAIN_PT:
        return tracks.pt
    weights = np.empty(len(tracks.pt))

    def work(first: int, stop: int) -> None:
        rows = slice(tracks.offsets[first], tracks.offsets[stop])
        weigh(tracks.pt[rows], *arguments, weights[rows])

    for_pieces(work, tracks.offsets, threads)
    return as_floats(weights)


@dataclass(frozen=True)
class WeightedMethod(Method):
    """`call` gives a kernel(offsets, z, weights, *arguments, out) and its arguments."""

    call: Callable[[Settings], KernelCall]

    def run(
        self, tracks: Tracks, settings: Settings, threads: int = 1, extras: Collection[str] = ()
    ) -> Columns:
        kernel, arguments = self.call(settings)
        weights = weights_of(tracks, settings, threads)
        z = run_kernel(kernel, tracks.offsets, tracks.z, weights, *arguments, threads=threads)
        return {"z": z}

    def for_one_event(self, settings: Settings) -> EventFunction:
        kernel, arguments = self.call(settings)
        find_mode, weigh_tracks = by_address(kernel), by_address(weigh)
        weighting = weight_arguments(settings)
        is_weighed = weighting != _PLAIN_PT

        def find_in(event: EventTable, numbers: Doubles, lists: Doubles) -> int:
            z, weights = column(event, ROWS.z), column(event, ROWS.pt)
            if is_weighed:
                weighed = np.empty(len(z))
                weigh_tracks((weights, *weighting, weighed))
                weights = read_only(weighed)
            find_mode((event.offsets, z, weights, *arguments, numbers))
            return 0

        return find_in
