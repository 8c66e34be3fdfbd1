"""Refer tracks to the beam before any method sees them, and their vertices back to the detector."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from zvertex._arrays.lists import Lists
from zvertex._arrays.quantities import BEAM_LINE
from zvertex._arrays.samples import as_floats
from zvertex._arrays.threads import for_pieces
from zvertex._arrays.tracks import Tracks
from zvertex._finders.one_event import ROWS, EventFunction, EventTable, columns_as, row_of
from zvertex._jit import allocating_step, by_address
from zvertex._kernels import beam as kernels
from zvertex._kernels.beam import SLOPE_X, SLOPE_Y, SOURCE, BeamTracks, X, Y
from zvertex._types import Array, Doubles

BEAM_WIDTH = 0.0125  # mm: the LHC's, for methods without such a setting
BEAM_COLUMNS = ("used_beam_x", "used_beam_y", "beam_source")
_AXES = (("x", X, SLOPE_X), ("y", Y, SLOPE_Y))


@dataclass(frozen=True)
class OnBeam:
    """`tracks` as the methods take them, with the beam on their axis, and that beam."""

    tracks: Tracks
    beams: Doubles  # [row, event], in the frame of the input's d0

    @property
    def sources(self) -> Array:
        return np.asarray(self.beams[SOURCE], np.int32)

    def columns(self) -> dict[str, Array]:
        x, y = (self._at_zero(axis, row) for axis, row, _ in _AXES)
        return dict(zip(BEAM_COLUMNS, (x, y, self.sources), strict=True))

    def in_the_detector(self, found: dict[str, Any]) -> dict[str, Any]:
        """With x and y, which methods measure from the beam, in the frame of z."""
        found = dict(found)
        for axis, row, slope_row in _AXES if "x" in found else ():
            place, slope = self._at_zero(axis, row), self.beams[slope_row]
            found[axis] = found[axis] + (place + slope * found["z"])
            if (own := found.get(f"vertices.{axis}")) is not None:
                place, slope = np.repeat(place, own.counts), np.repeat(slope, own.counts)
                moved = own.values + (place + slope * found["vertices.z"].values)
                found[f"vertices.{axis}"] = Lists(own.offsets, moved)
        return found

    def _at_zero(self, axis: str, row: int) -> Doubles:
        place: Doubles = self.beams[row]
        origin = self.tracks.get(f"origin_{axis}")
        return place if origin is None else place + np.where(np.isfinite(origin), origin, 0)


def on_beam(tracks: Tracks, width: float = BEAM_WIDTH, threads: int = 1) -> OnBeam:
    given, beams = tracks.columns, np.zeros((SOURCE + 1, len(tracks)))
    for row, name in enumerate(BEAM_LINE):
        if name in given:
            beams[row] = given[name]
    if not ("d0" in given and "phi" in given) and not beams.any():
        return OnBeam(tracks, beams)
    columns, offsets = beam_tracks(tracks), tracks.offsets

    def find(first: int, stop: int) -> None:
        part = beams[:, first:stop].copy()
        kernels.find_beams(offsets[first : stop + 1], columns, width, part)
        beams[:, first:stop] = part

    for_pieces(find, offsets, threads)
    if not beams.any():
        return OnBeam(tracks, beams)
    z, d0 = np.empty(len(columns.z)), np.empty(len(columns.d0))
    for_pieces(
        lambda a, b: kernels.move_tracks(offsets[a : b + 1], columns, beams[:, a:b].copy(), z, d0),
        offsets,
        threads,
    )
    moved = {name: values for name, values in given.items() if name not in BEAM_LINE}
    moved |= {BEAM_LINE[row]: beams[row] for row in (SLOPE_X, SLOPE_Y)}  # see `Method.run`
    return OnBeam(
        Tracks(offsets, **moved | {"z": z} | ({"d0": d0} if "d0" in given else {})), beams
    )


def on_beam_for_one_event(
    function: EventFunction, columns: tuple[str, ...], width: float
) -> EventFunction:
    """The same around a method's function of one event. BEAM_COLUMNS follow its `columns`."""
    inner, tracks_of = allocating_step(function), columns_as(BeamTracks)
    find, move = by_address(kernels.find_beams), by_address(kernels.move_tracks)
    line, origins = tuple(map(row_of, BEAM_LINE)), (ROWS.origin_x, ROWS.origin_y)
    first, z = len(columns), columns.index("z")
    # A method with x and y has them side by side, and at the head of its lists, before z.
    x = columns.index("x") if "x" in columns else -1

    def find_in(event: EventTable, numbers: Doubles, lists: Doubles) -> int:
        offsets, table, lengths = event
        beams, tracks = np.empty((SOURCE + 1, 1)), tracks_of(event)
        for row in range(SOURCE):
            beams[row, 0] = table[line[row], 0]
        find((offsets, tracks, width, beams))
        if beams.any():
            table = table.copy()
            move((offsets, tracks, beams, table[ROWS.z], table[ROWS.d0][: lengths[ROWS.d0]]))
            for row in range(SOURCE):
                table[line[row], 0] = beams[row, 0] if row >= SLOPE_X else 0.0
        n = inner(EventTable(offsets, table, lengths), numbers[:first], lists)
        numbers[first + 2] = beams[SOURCE, 0]
        for axis in range(2):
            origin, slope = table[origins[axis], 0], beams[SLOPE_X + axis, 0]
            place = numbers[first + axis] = beams[axis, 0] + (origin if np.isfinite(origin) else 0)
            if x >= 0:
                numbers[x + axis] += place + slope * numbers[z]
                for k in range(n):
                    lists[axis, k] += place + slope * lists[2, k]
        return n

    return find_in


def on_axis_for_one_event(function: EventFunction, columns: tuple[str, ...]) -> EventFunction:
    """For input that says nothing of the beam, which then needs none of its kernels compiled."""
    inner, first = allocating_step(function), len(columns)

    def find_in(event: EventTable, numbers: Doubles, lists: Doubles) -> int:
        numbers[first] = numbers[first + 1] = numbers[first + 2] = 0.0
        return inner(event, numbers[:first], lists)

    return find_in


def beam_tracks(tracks: Tracks) -> BeamTracks:
    """In one type, so that there are only two kernels to compile."""
    columns = [tracks.columns.get(name, tracks.z[:0]) for name in BeamTracks._fields]
    dtype = np.result_type(*columns)
    return BeamTracks(*(as_floats(np.asarray(column, dtype)) for column in columns))
