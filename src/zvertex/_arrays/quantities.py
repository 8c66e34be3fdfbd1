"""Everything that can be known of a track or an event, a row each.

Reading, cuts, units, options, `inspect`, `read` and array sources all follow from this table.
It imports nothing heavy, since `--help` needs it.
"""

from dataclasses import dataclass
from enum import Enum, auto


class Per(Enum):
    TRACK = auto()
    EVENT = auto()  # one number that a finder may use
    SCORE = auto()  # one number per event that no finder sees
    VERTEX = auto()  # a list per event that no finder sees
    LABEL = auto()  # one number per track that no finder sees


class Unit(Enum):
    """The powers of length, of momentum and of time."""

    NONE = (0, 0, 0)
    LENGTH = (1, 0, 0)
    AREA = (2, 0, 0)
    MOMENTUM = (0, 1, 0)
    TIME = (0, 0, 1)


@dataclass(frozen=True)
class Quantity:
    """`name` is its keyword and its field in records."""

    name: str
    per: Per
    unit: Unit
    help: str
    spellings: tuple[
        str, ...
    ] = ()  # patterns of branch names for `inspect`, the most telling first

    @property
    def flag(self) -> str:
        return flag_of(self.name)


def flag_of(keyword: str) -> str:
    return f"--{keyword.replace('_', '-')}"


_ROWS = (
    Quantity(
        "z",
        Per.TRACK,
        Unit.LENGTH,
        "track z, as a branch or an expression like 'dz + PV_z'",
        (r"(z0|dz|vz|referencepoint.*z|loc\.b)$", r"(^|[._:])f?z$", r"(?<![p_])z$"),
    ),
    Quantity("pt", Per.TRACK, Unit.MOMENTUM, "track pT", (r"(^|[._:])f?pt$", r"pt$")),
    Quantity(
        "z_err",
        Per.TRACK,
        Unit.LENGTH,
        "track z error",
        (r"(z0?_?(err|error|sigma|unc)|(err|error|sigma)_?d?z0?)$",),
    ),
    Quantity("eta", Per.TRACK, Unit.NONE, "track pseudorapidity", (r"(?<!th)(?<!b)eta$",)),
    Quantity("phi", Per.TRACK, Unit.NONE, "track azimuth, in radians", (r"phi0?$",)),
    Quantity(
        "d0",
        Per.TRACK,
        Unit.LENGTH,
        "transverse impact parameter, as y cos(phi) - x sin(phi)",
        (r"(?<!err_)(?<!sigma_)(d0|dxy)$",),
    ),
    Quantity(
        "d0_err",
        Per.TRACK,
        Unit.LENGTH,
        "its error",
        (r"((d0|dxy)_?(err|error|sigma|unc)|(err|error|sigma)_?(d0|dxy))$",),
    ),
    Quantity("cov_d0_z0", Per.TRACK, Unit.AREA, "the covariance of d0 and z"),
    Quantity("charge", Per.TRACK, Unit.NONE, "track charge"),
    Quantity("t", Per.TRACK, Unit.TIME, "track time at the perigee if it is a pion, or nan"),
    Quantity("t_err", Per.TRACK, Unit.TIME, "its error"),
    Quantity("path_length", Per.TRACK, Unit.LENGTH, "the track's length up to the timing layer"),
    Quantity("exclude", Per.TRACK, Unit.NONE, "true for the tracks to leave out of vertex fits"),
    Quantity("hint_z", Per.EVENT, Unit.LENGTH, "an outside estimate of the signal's z, or nan"),
    Quantity(
        "hint_z_err", Per.EVENT, Unit.LENGTH, "its error, in the file's unit like all lengths"
    ),
    Quantity("beam_x", Per.EVENT, Unit.LENGTH, "the beam's x at z = 0, in the frame of d0"),
    Quantity("beam_y", Per.EVENT, Unit.LENGTH, "the beam's y"),
    Quantity("beam_slope_x", Per.EVENT, Unit.NONE, "the beam's dx/dz, in radians"),
    Quantity("beam_slope_y", Per.EVENT, Unit.NONE, "the beam's dy/dz"),
    Quantity("origin_x", Per.EVENT, Unit.LENGTH, "the x that d0 is measured from, if it is not 0"),
    Quantity("origin_y", Per.EVENT, Unit.LENGTH, "the y that d0 is measured from"),
    Quantity("by", Per.EVENT, Unit.NONE, "the run or block; a calibration has a beam for each"),
    Quantity(
        "truth",
        Per.SCORE,
        Unit.LENGTH,
        "the true z of the signal vertex",
        (r"(true|truth|gen|mc|sim).*(vtx|vert|pv).*z$", r"(true|truth)_?z$|z_?(true|truth)$"),
    ),
    Quantity("true_t", Per.SCORE, Unit.TIME, "the true time of the signal vertex"),
    Quantity(
        "weight", Per.SCORE, Unit.NONE, "the event's weight in compare and tune; may be negative"
    ),
    Quantity("true_vertex_z", Per.VERTEX, Unit.LENGTH, "the true z of every collision"),
    Quantity("true_vertex_t", Per.VERTEX, Unit.TIME, "the true time of each"),
    Quantity("true_vertex_n_tracks", Per.VERTEX, Unit.NONE, "the number of tracks of each"),
    Quantity(
        "true_track_vertex",
        Per.LABEL,
        Unit.NONE,
        "each track's place in the list of true vertices, or -1 for a fake",
    ),
    Quantity("own_vertex_z", Per.VERTEX, Unit.LENGTH, "every vertex that the experiment found"),
    Quantity("own_vertex_t", Per.VERTEX, Unit.TIME, "the time of each"),
)
QUANTITIES = {row.name: row for row in _ROWS}
ESSENTIAL = ("z", "pt")
TIMING = ("t", "t_err", "path_length")


def names_per(*kinds: Per) -> tuple[str, ...]:
    return tuple(row.name for row in _ROWS if row.per in kinds)


FOR_FINDERS = names_per(Per.TRACK, Per.EVENT)
BEAM_LINE = ("beam_x", "beam_y", "beam_slope_x", "beam_slope_y")
# Every method's tracks are referred to the beam first. These are what that takes.
FOR_THE_BEAM = ("eta", "phi", "d0", "d0_err", *BEAM_LINE, "origin_x", "origin_y", "by")
