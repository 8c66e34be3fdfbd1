"""The plain data between the finder's parts: its settings, and tables of tracks and of vertices.

A table has a row for each quantity and a column for each track or vertex, in order of z. `T` and
`V` name the rows: `tracks[T.pt, i]`. Columns are read in blocks of LANES, so some are spare.
"""

from typing import NamedTuple

import numpy as np

from zvertex._kernels.jit import allocating_step
from zvertex._kernels.multivertex.lanes import LANES
from zvertex._types import Array

FAR = 1e9  # mm: the z of the spare columns


class Settings(NamedTuple):
    """docs/multivertex.md describes these."""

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


class Inputs(NamedTuple):
    """The tracks' optional quantities, as flat float32. Those that the user lacks are empty."""

    z_err: Array
    eta: Array
    phi: Array
    d0: Array
    d0_err: Array
    cov_d0_z0: Array
    charge: Array


class Event(NamedTuple):
    """What the track filter found out about an event."""

    n_tracks: int
    origin: float  # of z in the tables: 0, unless the event is too far away for float32
    has_angles: bool
    has_d0: bool
    modelled_share: float  # of tracks whose z error comes from the resolution model
    log_error: float  # the mean of ln(z error / mm)
    coarseness: float  # 1, or the factor that brings coarse tracks into the networks' range
    displaced_share: float  # of tracks that are not primary
    reach: float  # mm: a vertex sees the tracks within it


class _TrackRows(NamedTuple):
    # As in `Inputs`, and in the same order. The filter replaces what is missing.
    z_err: int
    eta: int
    phi: int
    d0: int
    d0_err: int
    cov_d0_z0: int
    charge: int
    # From the filter.
    z: int
    pt: int
    cos: int  # of φ; both are 0 for a track without a direction
    sin: int
    sinh: int  # of η; 0 without it
    cosh2: int
    d0_weight: int  # 1 / d0_err², or 0 for a track without d0
    d0_chi2: int
    primary: int  # the probability that it comes straight from a collision
    stiffness: int  # its density about a vertex is height / (1 + stiffness Δz²)⁴
    height: int
    background: int  # its density if it belongs to no vertex
    error_excess: int  # ln of its error over that of the event's usual track in its direction
    # From the clustering.
    density: int  # the background plus all vertices' size times density
    inverse_density: int
    # Each part's own.
    scratch: int
    more_scratch: int


class _VertexRows(NamedTuple):
    # These rows follow a vertex when it changes its column.
    z: int
    size: int  # the sum of its shares in tracks
    information: int  # 1 / variance of z
    probability: int
    listed: int  # 0 for a doubtful one that stays only because it may be the signal
    # These do not.
    split_gain: int  # the log-likelihood lost by merging it with the next
    score: int
    signal_probability: int
    x: int
    y: int
    fitted_z: int
    z_err: int
    n_tracks: int
    sum_pt2: int
    place: int  # in the list of results


T = _TrackRows(*range(len(_TrackRows._fields)))
V = _VertexRows(*range(len(_VertexRows._fields)))
N_MOVING_ROWS = V.split_gain


@allocating_step
def table_of(n_rows: int, n_columns: int) -> Array:
    """A table whose blocks each fill one cache line, and whose rows do not share cache sets."""
    width = ((n_columns // LANES + 4) | 1) * LANES
    memory = np.empty(n_rows * width + LANES, np.float32)
    skip = -np.int64(memory.ctypes.data // 4) % LANES
    return memory[skip : skip + n_rows * width].reshape(n_rows, width)
