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


class Unit(Enum):
    """The powers of length and of momentum."""

    NONE = (0, 0)
    LENGTH = (1, 0)
    AREA = (2, 0)
    MOMENTUM = (0, 1)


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
    Quantity(
        "truth",
        Per.SCORE,
        Unit.LENGTH,
        "the true z of the signal vertex",
        (r"(true|truth|gen|mc|sim).*(vtx|vert|pv).*z$", r"(true|truth)_?z$|z_?(true|truth)$"),
    ),
)
QUANTITIES = {row.name: row for row in _ROWS}
ESSENTIAL = ("z", "pt")


def names_per(*kinds: Per) -> tuple[str, ...]:
    return tuple(row.name for row in _ROWS if row.per in kinds)


FOR_FINDERS = names_per(Per.TRACK, Per.EVENT)
