"""A calibration as one HTML page."""

import math
import shlex
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from zvertex._arrays.tracks import Tracks
from zvertex._base.display import Table
from zvertex._base.figures import COLOURS, literal
from zvertex._base.outputs import PathLike
from zvertex._evaluate.calibrate.result import Calibration, with_error
from zvertex._finders.calibration import error_table, errors_of
from zvertex._io.layouts.request import as_flags
from zvertex._report import html

_MOST_ROWS, _MOST_TICKS, _MOST_FILES = 60, 8, 3
_BEAM_PLOTS = (
    (("x",), "x at z = 0 (mm)", 1),
    (("y",), "y at z = 0 (mm)", 1),
    (("slope_x", "slope_y"), "slope (µrad)", 1e6),
    (("width_x", "width_y"), "width (µm)", 1e3),
    (("z",), "centre in z (mm)", 1),
    (("length",), "length (mm)", 1),
    (("t",), "centre in time (ps)", 1e3),
    (("duration",), "duration (ps)", 1e3),
)


def write_calibration(
    result: Calibration, path: PathLike, options: Mapping[str, str | Sequence[str]], *, force: bool
) -> None:
    """`options` are those that `find` needs to read the same files with this calibration."""
    sections = {
        "Findings": html.bullets([*result._findings(), *result.notes]),
        "The beam": _beam(result),
        "Tracks": _tracks(result),
        "Vertices": _vertices(result),
        "What to do next": _next_steps(result, options),
    }
    subject = html.subject_of(result._measured["inputs"])
    html.write_page(path, "Calibration from data", subject, sections, force=force)


def _beam(result: Calibration) -> str:
    beams, by = result.beams, result.calibration["by"]

    def draw(names: Sequence[str], label: str, unit: float, ax: Any) -> None:
        for name, colour in zip(names, COLOURS, strict=False):
            values, errors = ([unit * vars(b)[k] for b in beams] for k in (name, f"{name}_err"))
            ax.errorbar(range(len(beams)), values, errors, fmt="o", ms=3, c=colour, label=name[-1])
        ticks = range(0, len(beams), math.ceil(len(beams) / _MOST_TICKS))
        ax.set_xticks(ticks, [f"{beams[k].by:.15g}" for k in ticks], rotation=30, ha="right")
        ax.set(xlabel=literal(by, 40), ylabel=label)
        if len(names) > 1:
            ax.legend()

    plots = [
        html.figure(partial(draw, *plot), f"The beam's {plot[1]}.", (4.4, 3.2))
        for plot in _BEAM_PLOTS
        if len(beams) > 1 and any(math.isfinite(vars(beam)[plot[0][0]]) for beam in beams)
    ]
    more = f"The settings file has all {len(beams):,} beams. " * (len(beams) > _MOST_ROWS)
    note = f"{more}x and y are at z = 0. The widths and the length are standard deviations."
    table = html.table(result._beam_table(_MOST_ROWS))
    return html.grid(plots, "small") + f"<small>{table}</small>" + html.paragraph(note, "quiet")


def _tracks(result: Calibration) -> str:
    profile, figures = result._measured["d0_against_phi"], []

    def draw_d0(ax: Any) -> None:
        ax.axhline(0, color="grey", linewidth=0.8)
        for name, colour in zip(("before", "after"), COLOURS, strict=False):
            ax.plot(profile["phi"], profile[name], "o-", ms=4, lw=1, color=colour, label=name)
        ax.set(xlabel="φ (rad)", ylabel="median d0 (mm)")
        ax.legend()

    def draw_errors(name: str, ax: Any) -> None:
        table, pt = error_table(name, result.calibration[name]), np.geomspace(0.3, 30, 50)
        is_scale = "soft_scale" in result.calibration[name]
        for eta, colour in zip(np.linspace(table[0, 0], table[0, -1], 3), COLOURS, strict=False):
            given = {"eta": np.full(len(pt), eta), name: np.full(len(pt), float(is_scale))}
            errors = errors_of(Tracks(np.array([0, len(pt)]), pt, pt, **given), name, table)
            ax.plot(pt, errors * (1 if is_scale else 1e3), color=colour, label=f"|η| = {eta:.2g}")
        label = f"scatter over stated {name}" if is_scale else f"{name} (µm)"
        ax.set(
            xscale="log", yscale="linear" if is_scale else "log", xlabel="pT (GeV)", ylabel=label
        )
        ax.set_ylim(*([0, 1.3 * ax.get_ylim()[1]] if is_scale else []))
        ax.legend()

    if profile:
        caption = "d0 as the input has it, and about the measured beam, where it should be flat."
        figures.append(html.figure(draw_d0, caption))
    for name in ("z_err", "d0_err"):
        if name in result.calibration:
            caption = f"The {name} that tracks get from this calibration."
            figures.append(html.figure(partial(draw_errors, name), caption))
    return html.grid(figures)


def _vertices(result: Calibration) -> str:
    curves = {method: rows for method, rows in result.resolutions.items() if rows}

    def draw(name: str, label: str, unit: float, ax: Any) -> None:
        for (method, rows), colour in zip(curves.items(), COLOURS, strict=False):
            values, errors = ([unit * vars(r)[k] for r in rows] for k in (name, f"{name}_err"))
            n_tracks = [row.n_tracks for row in rows]
            ax.errorbar(n_tracks, values, errors, fmt="o-", ms=4, lw=1, c=colour, label=method)
        ax.set(xscale="log", xlabel="tracks in the vertex", ylabel=label)
        ax.set_ylim(0, 1.15 * ax.get_ylim()[1])
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:g}"[0] in "25" else "")
        ax.legend()

    def draw_counts(counts: list[int], ax: Any) -> None:
        ax.stairs(counts, np.arange(len(counts) + 1) - 0.5, fill=True, color=COLOURS[0])
        ax.set(xlabel="vertices in the event", ylabel="events of a sample")

    figures = [
        html.figure(partial(draw, *plot), caption)
        for plot, caption in (
            (("resolution", "resolution in z (µm)", 1e3), "From the two halves of each vertex."),
            (("pull", "width of the pulls", 1), "With the new error_scale. The ideal is 1."),
        )
        if curves
    ]
    for method, record in result._measured["vertices"].items():
        if "n_vertices" in record:
            caption = f"The number of vertices that {method} finds."
            figures.append(html.figure(partial(draw_counts, record["n_vertices"]), caption))
    rows = [
        [
            method,
            f"{row.fewest_tracks} to {row.most_tracks}",
            f"{row.n_vertices:,}",
            with_error(row.resolution, row.resolution_err, 1e-3),
            with_error(row.pull, row.pull_err),
        ]
        for method, of_method in curves.items()
        for row in of_method
    ]
    header = ["method", "tracks", "vertices", "resolution µm", "pulls"]
    return html.grid(figures) + (html.table(Table(header, rows)) if rows else "")


def _next_steps(result: Calibration, options: Mapping[str, str | Sequence[str]]) -> str:
    paths = result._measured["inputs"]
    files = shlex.join(paths) if len(paths) <= _MOST_FILES else "FILES"
    given = f"{files} {as_flags({k: v for k, v in options.items() if k != 'by'})}"
    steps = {
        "Find the vertices. Every method takes the beam and the tracks' errors from the file.": (
            f"zvertex find {given} -o vertices.root --method multivertex --all-vertices"
        ),
        "Check that the methods agree, and that the pulls of split vertices have a width of 1.": (
            f"zvertex compare {given} --html comparison.html"
        ),
    }
    text = "".join(
        f"{html.paragraph(words)}<pre>{html.text(command)}</pre>"
        for words, command in steps.items()
    )
    if not result.calibration["by"]:
        text += html.paragraph("If the files hold several runs, calibrate again with --by run.")
    return text
