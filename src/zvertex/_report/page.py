"""One page with what a comparison comes to, and its scores, distributions, scans and events."""

import base64
import contextlib
import io
import math
import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

from zvertex import plot
from zvertex._base.errors import UsageError, printable
from zvertex._base.figures import new_figure, require_plotting
from zvertex._base.outputs import PathLike, check_output, write_text
from zvertex._evaluate.compare.result import Comparison, EventDisplay, check_comparison
from zvertex._report.command import SETTINGS_FILE, command_for
from zvertex._report.conclusion import findings, headline, ranked_methods
from zvertex._version import __version__

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_LISTED_INPUTS = 20


def write_report(comparison: Comparison, path: PathLike, *, force: bool = False) -> None:
    """Write a comparison as one HTML page that needs no other file. It needs the `plot` extra."""
    check_comparison(comparison)
    require_plotting("The report")
    check_output(path, force=force, inputs=[source["path"] for source in comparison.inputs])
    style = Path(__file__).with_name("style.css").read_text(encoding="utf-8")
    names = [Path(source["path"]).name for source in comparison.inputs] or ["events in memory"]
    subject = names[0] + (f" and {len(names) - 1} more" if len(names) > 1 else "")
    shown = _shown(comparison)
    sections = {
        "Conclusion": _conclusion(comparison),
        "Scores": comparison._repr_html_(),
        "Residuals and efficiency": _distributions(comparison, shown),
        "Uncertainty and confidence": _claims(comparison, shown),
        "All vertices": _all_vertices(comparison, shown),
        "Tuning": _tuning(comparison),
        "Events": "".join(_display(comparison, each, shown) for each in comparison._displays),
        "Inputs and settings": _provenance(comparison),
    }
    body = "".join(f"<h2>{title}</h2>\n{html}\n" for title, html in sections.items() if html)
    page = f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>Signal vertices: {_text(subject)}</title><style>{style}</style></head>
<body><h1>Signal-vertex finders compared</h1>
<p class="quiet">{_text(subject)} · zvertex {__version__}</p>
{body}</body></html>
"""
    write_text(path, page, force=force)


def _text(text: str) -> str:
    return escape(printable(text))


def _prose(text: str) -> str:
    return _text(text).replace(" ± ", "&nbsp;±&nbsp;")


def _figure(
    draw: Callable[..., object], caption: str, size: tuple[float, float] = (5.6, 3.7)
) -> str:
    figure, picture = new_figure(*size), io.BytesIO()
    draw(ax=figure.add_subplot())
    figure.savefig(picture, format="png", dpi=160, metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
    text = _text(caption)
    return f'<figure><img src="{source}" alt="{text}"><figcaption>{text}</figcaption></figure>'


def _grid(figures: Iterable[str]) -> str:
    html = "".join(figures)
    return html and f'<div class="grid">{html}</div>'


def _shown(comparison: Comparison) -> list[str]:
    """The names in the plots: the first methods, the two best, and all that give more than z."""
    more = [*comparison._pulls, *comparison._calibrations, *comparison.vertex_scores]
    wanted = {*comparison._leading(), *ranked_methods(comparison)[:2], *more}
    return [
        n for n in dict.fromkeys([*comparison.scores, *comparison.vertex_scores]) if n in wanted
    ]


def _conclusion(comparison: Comparison) -> str:
    best = ranked_methods(comparison)[0]
    items = "".join(f"<li>{_prose(finding)}</li>" for finding in findings(comparison))
    html = f'<p class="verdict">{_prose(headline(comparison))}</p>' + (
        items and f"<ul>{items}</ul>"
    )
    if comparison.scores[best].efficiency > 0:
        command = command_for(comparison, best)
        # A browser would break lines inside the flags.
        words = re.sub(r"\S+", r"<span>\g<0></span>", _text(command.text))
        html += f"<p>To run {best} as it ran here:</p><pre>{words}</pre>"
        if command.settings:
            html += (
                f"<details><summary>Save this as {SETTINGS_FILE} first, or name the settings file "
                f"that holds it.</summary><pre>{_text(command.settings)}</pre></details>"
            )
    note = "Differences are paired, event by event. Significant is over 3σ in McNemar's test."
    return html + (items and f'<p class="quiet">{note}</p>')


def _distributions(comparison: Comparison, shown: list[str]) -> str:
    plots: dict[str, Callable[..., object]] = {
        "The core: precision on the right vertex.": plot.residuals,
        "The tails: wrong vertices, which dominate bias and RMSE.": partial(
            plot.residuals, tails=True
        ),
        "Efficiency against track multiplicity, with 68% intervals.": (
            plot.efficiency_by_multiplicity
        ),
        "Efficiency against the matching window; the dotted line is the table's.": (
            plot.efficiency_by_window
        ),
    }
    return _grid(_figure(partial(f, comparison, methods=shown), text) for text, f in plots.items())


def _claims(comparison: Comparison, shown: list[str]) -> str:
    figures = []
    if comparison._pulls:
        caption = "Pulls of the right vertices. A width above 1 means that z_err is too small."
        figures.append(_figure(partial(plot.pulls, comparison, methods=shown), caption))
    if comparison._calibrations:
        caption = "Calibration of confidence. Below the diagonal, a method is too sure of itself."
        figures.append(_figure(partial(plot.calibration, comparison, methods=shown), caption))
    return _grid(figures)


def _all_vertices(comparison: Comparison, shown: list[str]) -> str:
    scores = {
        "efficiency": "The share of true vertices that are found",
        "spurious_rate": "The share of found vertices without a true partner",
        "core_resolution": "The resolution of the paired vertices",
    }
    variables = {"pileup": "pile-up", "neighbour": "the distance between true neighbours"}
    return _grid(
        _figure(
            partial(plot.all_vertices, comparison, score, against=against, methods=shown),
            f"{subject}, against {variable}.",
            (5.6, 3.2),
        )
        for score, subject in scores.items()
        for against, variable in variables.items()
        if comparison.vertex_scores
    )


def _tuning(comparison: Comparison) -> str:
    figures = []
    for method in comparison.scores:
        record = comparison.config.tuning.get(method)
        curves = record.get("curves") if isinstance(record, Mapping) else None
        for parameter in curves if isinstance(curves, Mapping) else ():
            with contextlib.suppress(UsageError):  # the record may have been edited by hand
                draw = partial(plot.tuning_curve, comparison.config, method, parameter)
                figures.append(_figure(draw, f"Scan of {parameter} for {method}.", (4.0, 2.9)))
    if not figures:
        return "<p>No scans to show. Run zvertex tune, and give its file with --config.</p>"
    return (
        '<p class="quiet">Scores on the tuning sample, along each setting with the others at their '
        "chosen values. The choice prefers a broad optimum to a lone spike. A band is one standard "
        "error; neighbouring points share their events, so they differ by less.</p>"
        f'<div class="grid small">{"".join(figures)}</div>'
    )


def _display(comparison: Comparison, display: EventDisplay, shown: list[str]) -> str:
    found = {name: display.found[name] for name in shown if name in display.found}
    leader, answer = next(iter(found.items()))
    miss = abs(answer - display.truth)
    verdict = (
        "is right"
        if display.is_right
        else "fails"
        if math.isnan(miss)
        else f"misses by {miss:.1f} mm"
    )
    lists: dict[str, Any] = {"true_vertices": display.true_vertices, "vertices": display.vertices}
    draw = partial(plot.event, display.z, display.pt, truth=display.truth, found=found, **lists)
    whole = "The whole event, weighted by pT." + " Ticks mark every vertex." * any(display.vertices)
    zoom, size = 1.5 * comparison.window, (5.6, 3.7 if display.vertices else 3.2)
    others = ", ".join(f"{n} {z:.3f}" for n, z in display.found.items() if n not in found)
    title = f"{Path(display.source).name}, entry {display.entry}: {leader} {verdict}"
    return (
        f"<h3>{_text(title)}</h3>"
        f'<div class="grid">{_figure(draw, whole, size)}'
        f"{_figure(partial(draw, zoom=zoom), f'Within {zoom:g} mm of truth.', size)}</div>"
        + (f'<p class="quiet">Truth {display.truth:.3f} mm; {_text(others)}.</p>' if others else "")
    )


def _provenance(comparison: Comparison) -> str:
    skipped = [f"Skipped: {source['skipped']}" for source in comparison.inputs if source["skipped"]]
    read = [_describe_input(source) for source in comparison.inputs if "tree" in source]
    if len(read) > _LISTED_INPUTS:
        read[_LISTED_INPUTS:] = [f"and {len(read) - _LISTED_INPUTS} more files"]
    settings = [
        f"{name}: {_describe_settings(comparison.config.settings(name))}"
        for name in comparison.scores
        if name not in comparison.differences
    ]
    return "".join(
        f'<ul class="quiet">{"".join(f"<li>{_text(line)}</li>" for line in lines)}</ul>'
        for lines in (read + skipped, settings)
    )


def _describe_input(source: Mapping[str, Any]) -> str:
    cuts = "".join(f"; cut {cut}" for cut in source["cuts"])
    weight = f"; weight = {source['weight']}" if source["weight"] else ""
    return (
        f"{source['path']}: {source['n_events']:,} events in {source['tree']}; z = {source['z']} "
        f"[{source['length_unit']}]; pT = {source['pt']} [{source['momentum_unit']}]; "
        f"truth = {source['truth']}{weight}{cuts}"
    )


def _describe_settings(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {v}" for key, v in settings.items() if not isinstance(v, Mapping))
