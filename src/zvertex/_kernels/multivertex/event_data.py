"""The plain data between the finder's parts: its settings, and tables of tracks and of vertices.

A table has a row for each quantity and a column for each track or vertex, in order of z. `T` and
`V` name the rows: `tracks[T.pt, i]`. Columns are read in blocks of BLOCK, so some are spare.
"""

from collections import namedtuple
from typing import Any, NamedTuple

import numpy as np

from zvertex._jit import allocating_step
from zvertex._jit.simd import BLOCK
from zvertex._types import Array

FAR = 1e9  # mm: the z of the spare columns
DOF = 7.0  # of the Student-t that describes a track's residuals


class KernelSettings(NamedTuple):
    """docs/reference/multivertex.md describes these."""

    min_pt: float
    beam_width: float
    beam_length: float
    error_floor: float
    resolution_constant: float
    resolution_scattering: float
    track_error_scale: float
    displaced_significance: float
    background: float
    reach: float
    seed_separation: float
    split_gain: float
    min_odds: float
    window: float
    error_scale: float


class TrackParameters(NamedTuple):
    """The tracks' optional quantities, as flat float32. Those that the user lacks are empty."""

    z_err: Array
    eta: Array
    phi: Array
    d0: Array
    d0_err: Array
    cov_d0_z0: Array
    charge: Array


class Errors(NamedTuple):
    """What an event's z errors are like."""

    modelled_share: float  # of tracks whose error comes from the resolution model
    mean_log: float  # of the errors in mm
    fine: float  # mm: their harmonic mean, which is that of the tracks that decide a vertex
    coarse: float  # mm: their root mean square
    slope: float  # of their trend: 1 where scattering dominates, 0 where pT does not matter
    scatter: float  # of ln(error) about that trend


class Spread(NamedTuple):
    """How an event's d0 lie about the beam."""

    is_used: bool
    misses_beam: bool  # so widely that they are of no use
    pulls: float  # their width, in errors
    beam_width: float  # mm: the setting, or more if that explains wide pulls


class Summary(NamedTuple):
    """What the track filter found out about an event."""

    n_tracks: int
    origin: float  # of z in the tables: 0, unless the event is too far away for float32
    has_angles: bool
    has_d0: bool
    errors: Errors
    spread: Spread
    coarseness: float  # 1, or the factor that brings coarse tracks into the networks' range
    displaced_share: float  # of tracks that are not primary
    reach: float  # mm: a vertex sees the tracks within it


def numbered(*names: str, first: int = 0) -> Any:
    """Row numbers by name, in a form that numba takes as constants."""
    return namedtuple("Rows", names)(*range(first, first + len(names)))


T = numbered(
    *TrackParameters._fields,  # the filter replaces what is missing
    *("z", "pt"),
    *("cos", "sin"),  # of φ; both are 0 for a track without a direction
    *("sinh", "cosh2"),  # of η
    "d0_weight",  # 1 / d0_err², or 0 for a track without d0
    "d0_chi2",
    "primary",  # the probability that it comes straight from a collision
    *("height", "stiffness"),  # its density about a vertex is height / (1 + stiffness Δz²)⁴
    "background",  # its density if it comes straight from no vertex
    "stray",  # the part of that which belongs to no collision nearby
    "error_excess",  # ln of its error over that of the event's usual track in its direction
    "error_misfit",  # likewise, over that of the event's usual track of its direction and pT
    *("log_error", "log_cosh", "softness"),  # what that trend is fitted to
    "collapse",  # how far ln(error) can lie below the trend and still be believed
    "nearby",  # the density of the other tracks, smoothed
    *("padded_z", "padded_variance", "is_seed"),  # the first two begin with a spare block
    *("density", "inverse_density"),  # the background plus all vertices' size times density
    *("log_pt", "unclustered_pt"),  # its pT times its share in one vertex, until a jet takes it
    *("owner", "owner_density"),  # the column of its vertex, and that vertex's part of its density
    *("share", "fit_weight"),
)
V = numbered(
    "z",
    "size",  # the sum of its shares in tracks
    *("information", "pull"),  # 1 / variance of z, and its tracks' weighted distances
    "split_gain",  # the log-likelihood lost by merging it with the next
    "probability",  # of being a collision
    "status",
    *("score", "signal_probability"),
    *("x", "y", "z_shift", "z_err"),  # from the fit
    *("n_tracks", "sum_pt2", "place"),  # the place is in the list of results
)
# A doubtful vertex stays only because it may be the signal.
DROPPED, DOUBTFUL, LISTED = -1.0, 0.0, 1.0
# What a vertex takes along when it changes its column. The other rows are computed anew.
CARRIED_ROWS = (V.z, V.size, V.information, V.probability, V.status)


@allocating_step
def table_of(n_rows: int, n_columns: int) -> Array:
    """A table whose blocks each fill one cache line, and whose rows do not share cache sets."""
    width = ((n_columns // BLOCK + 4) | 1) * BLOCK
    memory = np.empty(n_rows * width + BLOCK, np.float32)
    skip = -np.int64(memory.ctypes.data // 4) % BLOCK
    return memory[skip : skip + n_rows * width].reshape(n_rows, width)
