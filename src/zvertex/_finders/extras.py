"""The lists that a method can give for each event, on request."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Extra:
    """A number for each track or, without `if_cut`, records whose columns are "name.field"."""

    if_cut: float | None = None  # the value of a track that a cut has removed
    stem: str = ""  # of its columns in a file


EXTRAS = {
    "candidates": Extra(stem="candidate"),
    "association": Extra(if_cut=0.0),
    "vertices": Extra(stem="vertex"),
    "track_vertex": Extra(if_cut=-1),
}
# These give way to a user's column of the same name, which earlier releases accepted.
OPTIONAL_COLUMNS = frozenset(("used_beam_x", "used_beam_y", "beam_source", "tier"))
