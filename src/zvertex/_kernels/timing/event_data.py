"""The rows that time adds to the tables of `multivertex`: `tracks[TT.t, i]`, `vertices[VT.t, k]`.

Times in the tables are in ns from the event's middle one.
"""

from typing import NamedTuple

from zvertex._kernels.multivertex.event_data import T, V, numbered
from zvertex._types import Array, Doubles


class TimeSettings(NamedTuple):
    """docs/reference/time.md describes these."""

    beam_duration: float
    time_error_scale: float


class TrackTimes(NamedTuple):
    """The tracks' quantities, flat. Those that the user lacks are empty."""

    t: Doubles
    t_err: Array
    path_length: Array
    exclude: Array


class Clock(NamedTuple):
    """What an event's times are like."""

    n_timed: int
    origin: float  # of t in the tables
    duration: float  # the standard deviation of collisions in t
    error: float  # the mean of its tracks'
    are_equal: bool  # far more alike than their errors allow


TT = numbered(
    *("t", "t_err", "path_length"),
    *("is_timed", "is_fitted"),  # the second is 0 also for a track that the user excludes
    "z_height",  # T.height as it is without time
    "z_density",  # T.density likewise
    "full_background",  # T.background, while the clustering adds far vertices to that
    "floor",  # the time factor far from every peak, which is 1 for a track without a time
    "z_share",  # what one vertex would have of it, if that vertex's time were unknown
    "credit",  # its part of the signal probability of its vertex in three dimensions
    first=len(T),
)
# A peak of the time factor for each mass: the collision's time if the track has that mass, the
# inverse variance of that, and the peak's height.
_OF_PEAK = ("t", "weight", "height")
PION = numbered(*_OF_PEAK, first=len(T) + len(TT))
KAON, PROTON = (PION._make(row + peak * len(PION) for row in PION) for peak in (1, 2))
PEAKS = (PION, KAON, PROTON)
N_TRACK_ROWS = PROTON.height + 1

VT = numbered(
    *("t", "t_information"),
    "trust",  # the probability that t is about right; at 0 the vertex ignores time
    "old_probability",  # from three dimensions, or 0 for a vertex that only time has shown
    "old_size",
    "old_signal_probability",
    *("t_err", "n_fitted"),  # the second counts its tracks whose time is fitted
    *("rival", "odds"),
    first=len(V),
)
N_VERTEX_ROWS = len(V) + len(VT)
# What a vertex takes along when it changes its column.
CARRIED_ROWS = (
    *(V.z, V.size, V.information, V.probability, VT.t, VT.t_information, VT.trust),
    *(VT.old_probability, VT.old_size, VT.old_signal_probability),
)
