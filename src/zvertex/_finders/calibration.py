"""What `calibrate` has measured, as it is stored, and as it is applied to tracks."""

import json
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from zvertex._arrays.events import Origin
from zvertex._arrays.quantities import BEAM_LINE
from zvertex._arrays.samples import as_floats
from zvertex._arrays.tracks import Tracks
from zvertex._base import checks
from zvertex._base.errors import UsageError, suggest
from zvertex._finders.one_event import ROWS, EventFunction, EventTable, column, row_of
from zvertex._jit import allocating_step, by_address
from zvertex._kernels.calibration import (
    BY,
    MEASURED,
    N_BEAM_COLUMNS,
    calibrate_beams,
    calibrate_errors,
)
from zvertex._sanity.problem import Problem
from zvertex._types import Array, Doubles

LINE = ("x", "y", "slope_x", "slope_y")
CURVES = ("eta", "constant", "scattering", "soft_scale", "hard_scale")  # as ERROR_ROWS
_KEYS = ("by", "beams", "beam_width", "z_err", "d0_err", "measured")
_SAME_BEAM = 1e-4  # mm: a given beam may have been rounded to float32 since
_MATTERS = 0.03  # mm: a beam nearer the axis hardly changes z


def checked(calibration: Any) -> dict[str, Any]:
    """A copy of a settings file's "calibration". Keys that only inform are not looked at."""
    remedy = "Mend it, or write it again with zvertex calibrate."
    try:
        copy: dict[str, Any] = json.loads(json.dumps(dict(calibration), allow_nan=False))
        for key in copy.keys() - _KEYS:
            raise UsageError(f"Unknown key {key!r} in the calibration.{suggest(key, _KEYS)}")
        TrackCalibration(copy)
    except UsageError as error:
        raise UsageError(f"{error} {remedy}") from None
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        cause = f"lacks {error}" if isinstance(error, KeyError) else "has another form than it must"
        raise UsageError(f"The calibration {cause}. {remedy}") from None
    return copy


def error_table(name: str, curves: Mapping[str, Sequence[float]]) -> Doubles:
    eta = [checks.number(f"{name}.eta", value, at_least=0) for value in curves["eta"]]
    if len(eta) < 2 or eta[-1] < eta[0] or np.ptp(np.diff(eta)) > 1e-2:
        raise UsageError(f"{name}.eta must have two or more values that rise in even steps.")
    rows = [eta]
    for curve in CURVES[1:]:
        values = curves.get(curve, [1.0] * len(eta)) if "scale" in curve else curves[curve]
        if len(values) != len(eta):
            raise UsageError(f"{name}.{curve} must have a value for each of {name}.eta.")
        rows.append([checks.number(f"{name}.{curve}", v, above=0, below=1e6) for v in values])
    return np.array(rows)


def errors_of(tracks: Tracks, name: str, table: Doubles) -> Doubles:
    pt, eta, stated = (_doubles(tracks.columns.get(k, tracks.z[:0])) for k in ("pt", "eta", name))
    errors = np.empty(len(pt))
    calibrate_errors(pt, eta, stated, table, errors)
    return errors


def _doubles(values: Array) -> Doubles:
    return as_floats(np.asarray(values, np.float64))


def _beam_row(beam: Mapping[str, Any], is_keyed: bool) -> list[float]:
    def number(key: str, limit: float) -> float:
        return checks.number(f"A beam's {key}", beam.get(key) or 0.0, above=-limit, below=limit)

    line = [number(key, 1.0 if "slope" in key else 1e3) for key in LINE]
    line[:2] = line[0] - number("origin_x", 1e3), line[1] - number("origin_y", 1e3)
    return [
        checks.number("A beam's by", beam["by"]) if is_keyed else math.nan,
        *line,
        *(number(f"given_{key}", 1e3) for key in LINE),
        number("given_spread", 1e4) + _SAME_BEAM,
    ]


class TrackCalibration:
    def __init__(self, stored: Mapping[str, Any]) -> None:
        self.stored, self.by = stored, stored.get("by")
        if not isinstance(self.by, str | None):
            raise UsageError(f"The calibration's by must be text or null, not {self.by!r}.")
        width = stored.get("beam_width")
        self.beam_width = None if width is None else checks.number("beam_width", width, above=0)
        placed = (beam for beam in stored.get("beams", ()) if beam["x"] is not None)
        rows = sorted(_beam_row(beam, bool(self.by)) for beam in placed)
        if len({row[BY] for row in rows} if self.by else rows[:1]) < len(rows):
            raise UsageError("The calibration has two beams for the same events.")
        self._beams = np.array(rows).reshape(-1, N_BEAM_COLUMNS)
        self._errors = {k: error_table(k, stored[k]) for k in ("z_err", "d0_err") if stored.get(k)}

    @cached_property
    def _text(self) -> str:
        return json.dumps(self.stored)

    def __repr__(self) -> str:
        return self._text

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TrackCalibration) and self._text == other._text

    def __hash__(self) -> int:
        return hash(self._text)

    def applied(self, tracks: Tracks) -> Tracks:
        given, columns = tracks.columns, dict(tracks.columns)
        for name, table in self._errors.items():
            if name.removesuffix("_err") in given:
                columns[name] = errors_of(tracks, name, table)
        if len(self._beams) and "eta" in given and "phi" in given:
            beams = np.array([given.get(name, np.zeros(len(tracks))) for name in BEAM_LINE], float)
            calibrate_beams(self._values(tracks), self._beams, beams)
            columns |= dict(zip(BEAM_LINE, beams, strict=True))
        return Tracks(tracks.offsets, **columns)

    def _values(self, tracks: Tracks) -> Doubles:
        return _doubles(tracks.columns.get("by", np.full(len(tracks), np.nan)))

    def for_one_event(self, function: EventFunction) -> EventFunction:
        """`applied`, before a function of one event."""
        inner, line = allocating_step(function), tuple(map(row_of, BEAM_LINE))
        set_errors, set_beams = by_address(calibrate_errors), by_address(calibrate_beams)
        z_table, d0_table = (self._errors.get(k, np.empty((0, 0))) for k in ("z_err", "d0_err"))
        beam_table = self._beams

        def find_in(event: EventTable, numbers: Doubles, lists: Doubles) -> int:
            table, lengths = event.table.copy(), event.lengths.copy()
            pt, eta = column(event, ROWS.pt), column(event, ROWS.eta)
            for row, of, curves in (
                (ROWS.z_err, ROWS.z, z_table),
                (ROWS.d0_err, ROWS.d0, d0_table),
            ):
                if len(curves) and lengths[of]:
                    set_errors((pt, eta, column(event, row), curves.copy(), table[row][: len(pt)]))
                    lengths[row] = len(pt)
            if len(beam_table) and len(eta) == len(pt) and lengths[ROWS.phi] == len(pt):
                beams = np.empty((len(line), 1))
                for at in range(len(line)):
                    beams[at, 0] = table[line[at], 0]
                set_beams((column(event, ROWS.by), beam_table.copy(), beams))
                for at in range(len(line)):
                    table[line[at], 0] = beams[at, 0]
            return inner(EventTable(event.offsets, table, lengths), numbers, lists)

        return find_in

    def problems(self, tracks: Tracks, origin: Origin) -> list[Problem]:
        if not len(self._beams):
            return []
        if "eta" not in tracks.columns or "phi" not in tracks.columns:
            if np.abs(self._beams[:, MEASURED : MEASURED + 2]).max() < _MATTERS:
                return []
            text = "The calibration's beam is off the axis, and using it takes eta and phi."
            return [Problem("unused beam", f"{text} Give both.")]
        values = self._values(tracks)
        if not self.by or not len(unknown := values[~np.isin(values, self._beams[:, BY])]):
            return []
        if np.isnan(unknown).all():
            cause = f"has a beam for each value of {self.by}, which is not given"
            remedy = f"Give it as {'--by' if origin.is_file else 'by'}"
        else:
            cause = f"has no beam where {self.by} is {np.nanmin(unknown):.15g}"
            remedy = "Calibrate on those events too"
        text = (
            f"The calibration {cause}. So {len(unknown):,} of {len(tracks):,} events take the "
            f"beam that is given or, failing that, one fitted to their own tracks. {remedy}."
        )
        return [Problem("calibration", text)]
