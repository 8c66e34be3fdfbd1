"""What `calibrate` returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from html import escape
from typing import Any, TypeVar

from zvertex._base.display import Table
from zvertex._base.errors import printable
from zvertex._finders.config import Config

_MOST_ROWS = 12
_Record = TypeVar("_Record", "Beam", "Resolution")


@dataclass(frozen=True)
class Beam:
    """A measured beam, in mm, rad and ns, in the detector's frame. What is unknown is NaN.

    `x` and `y` are its place at z = 0, and `z` is its centre. The widths and the length are
    standard deviations of the collisions' positions. `t` and `duration` are the mean and standard
    deviation of their times. `by` is the value that it belongs to.
    """

    by: float
    n_events: int
    x: float
    x_err: float
    y: float
    y_err: float
    z: float
    z_err: float
    slope_x: float
    slope_x_err: float
    slope_y: float
    slope_y_err: float
    width_x: float
    width_x_err: float
    width_y: float
    width_y_err: float
    length: float
    length_err: float
    t: float
    t_err: float
    duration: float
    duration_err: float


@dataclass(frozen=True)
class Resolution:
    """The core width of z, in mm, and of its pulls, for vertices with about `n_tracks` tracks."""

    n_tracks: float
    fewest_tracks: int
    most_tracks: int
    n_vertices: int
    resolution: float
    resolution_err: float
    pull: float
    pull_err: float


def _number(value: Any) -> Any:
    return math.nan if value is None else value


def _record(kind: type[_Record], stored: Mapping[str, Any]) -> _Record:
    return kind(**{each.name: _number(stored.get(each.name)) for each in fields(kind)})


def with_error(value: float, error: float, unit: float = 1.0) -> str:
    """To the second digit of the error."""
    if math.isnan(value):
        return "–"
    decimals = min(max(1 - math.floor(math.log10(error / unit or 1)), 0), 5)
    return f"{round(value / unit, decimals) + 0.0:.{decimals}f} ± {error / unit:.{decimals}f}"


@dataclass(frozen=True, repr=False)
class Calibration(Config):
    """The `Config` that `calibrate` returns. Print it for a summary."""

    calibration: Mapping[str, Any] = field(default_factory=dict)

    @property
    def beams(self) -> tuple[Beam, ...]:
        """One for each value of `by`, in rising order, or one for all events."""
        return tuple(_record(Beam, beam) for beam in self.calibration["beams"])

    @property
    def track_error_scale(self) -> float:
        """The tracks' true over their stated z errors, on average; NaN if they state none."""
        return self._scale("z_err")[0]

    @property
    def resolutions(self) -> dict[str, tuple[Resolution, ...]]:
        """By method, against the number of tracks, with the calibration applied."""
        return {
            method: tuple(_record(Resolution, row) for row in record["resolutions"])
            for method, record in self._measured["vertices"].items()
        }

    @property
    def notes(self) -> tuple[str, ...]:
        """What could not be measured, and why."""
        return tuple(self._measured["notes"])

    @property
    def _measured(self) -> Mapping[str, Any]:
        measured: Mapping[str, Any] = self.calibration["measured"]
        return measured

    def _scale(self, name: str) -> tuple[float, float]:
        value, error = self._measured["scales"].get(name, (math.nan, math.nan))
        return value, error

    def _beam_table(self, most_rows: int | None = None) -> Table:
        units = {"x": 1, "y": 1, "z": 1, "slope_x": 1e-6, "slope_y": 1e-6}
        units |= {"width_x": 1e-3, "width_y": 1e-3, "length": 1}
        spelt, by = {1: "mm", 1e-3: "µm", 1e-6: "µrad"}, self.calibration["by"]
        header = [by or "", "events", *(f"{k} {spelt[unit]}" for k, unit in units.items())]
        if any(math.isfinite(beam.t) for beam in self.beams):
            units |= {"t": 1e-3, "duration": 1e-3}
            header += ["t ps", "duration ps"]
        rows = [
            [
                f"{beam.by:.15g}" if by else "beam",
                f"{beam.n_events:,}",
                *(with_error(vars(beam)[k], vars(beam)[f"{k}_err"], u) for k, u in units.items()),
            ]
            for beam in self.beams[:most_rows]
        ]
        if len(rows) > 1:
            return Table(header, rows)
        return Table(header[:1] + rows[0][:1], list(zip(header[1:], rows[0][1:], strict=True)))

    def _findings(self) -> list[str]:
        lines = []
        for name in ("z_err", "d0_err"):
            what, (scale, error) = name.removesuffix("_err"), self._scale(name)
            if not math.isnan(scale):
                lines.append(
                    f"Tracks scatter in {what} by {with_error(scale, error)} stated errors."
                )
            elif curves := self.calibration.get(name):
                lines.append(
                    f"Tracks state no {what} error. At |η| = {curves['eta'][0]:g} it is "
                    f"{1e3 * curves['constant'][0]:.0f} µm and {1e3 * curves['scattering'][0]:.0f} "
                    "µm GeV / pT in quadrature."
                )
        for method, record in self._measured["vertices"].items():
            if None not in (of_time := record.get("time_error_scale", [None])):
                lines.append(f"Tracks scatter in t by {with_error(*of_time)} stated errors.")
            if record["error_scale"] is not None:
                shown = with_error(record["error_scale"], record["error_scale_err"])
                lines.append(f"Split vertices give {method} an error_scale of {shown}.")
        return lines

    def _lines(self) -> list[str]:
        more = len(self.calibration["beams"]) - _MOST_ROWS
        return [f"There are {more:,} more beams."] * (more > 0) + self._findings()

    def __repr__(self) -> str:
        return "\n".join([self._beam_table(_MOST_ROWS).text(), *map(printable, self._lines())])

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{escape(line)}</p>" for line in self._lines())
        return self._beam_table(_MOST_ROWS).html() + lines
