"""One page with what a comparison comes to, and its scores, distributions, scans and events."""

import contextlib
import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from zvertex import plot
from zvertex._base.display import Table
from zvertex._base.errors import UsageError
from zvertex._base.figures import require_plotting
from zvertex._base.outputs import PathLike, check_output
from zvertex._evaluate.compare.result import Comparison, check_comparison
from zvertex._evaluate.tune import tables
from zvertex._finders.config import Config
from zvertex._report import agreement, html
from zvertex._report.command import SETTINGS_FILE, command_for
from zvertex._report.conclusion import findings, headline, ranked_methods
from zvertex._report.events import display

_LISTED_INPUTS = 20


def write_report(comparison: Comparison, path: PathLike, *, force: bool = False) -> None:
    """Write a comparison as one HTML page that needs no other file. This needs the plot extra.

    Parameters
    ----------
    comparison : Comparison
        What `compare` returned.
    path : path
        The file to write.
    force : bool
        Replace it if it exists.

    Examples
    --------
    >>> import zvertex
    >>> comparison = zvertex.compare("data/ttbar_mu20.root", methods=["adaptive"])
    >>> zvertex.write_report(comparison, "report.html")
    """
    check_comparison(comparison)
    require_plotting("The report")
    check_output(path, force=force, inputs=[source["path"] for source in comparison.inputs])
    shown = _shown(comparison)
    if comparison.has_truth:
        sections = {
            "Conclusion": _conclusion(comparison),
            "Scores": comparison._repr_html_(),
            "Residuals and efficiency": _distributions(comparison, shown),
            "Uncertainty and confidence": _claims(comparison, shown),
            "All vertices": _all_vertices(comparison, shown),
        }
    else:
        sections = {
            "Conclusion": html.paragraph(agreement.headline(comparison), "verdict")
            + html.bullets(agreement.findings(comparison)),
            "Scores": comparison._repr_html_(),
            "Agreement and uncertainty": _without_truth(comparison, shown),
        }
    sections |= {
        "Tuning": _tuning(comparison),
        "Events": "".join(display(comparison, each, shown) for each in comparison._displays),
        "Inputs and settings": _provenance(comparison),
    }
    subject = html.subject_of(source["path"] for source in comparison.inputs)
    html.write_page(path, "Signal-vertex finders compared", subject, sections, force=force)


def _shown(comparison: Comparison) -> list[str]:
    """The names in the plots: the first methods, the two best, and all that give more than z."""
    more = [*comparison._pulls, *comparison._calibrations, *comparison.vertex_scores]
    best = ranked_methods(comparison)[:2]
    return [name for name in comparison._names if name in {*comparison._leading(), *best, *more}]


def _conclusion(comparison: Comparison) -> str:
    best = ranked_methods(comparison)[0]
    items = html.bullets(findings(comparison))
    page = html.paragraph(headline(comparison), "verdict") + items
    if comparison.scores[best].efficiency > 0:
        command = command_for(comparison, best)
        # A browser would break lines inside the flags.
        words = re.sub(r"\S+", r"<span>\g<0></span>", html.text(command.text))
        page += f"<p>To run {best} as it ran here:</p><pre>{words}</pre>"
        if command.settings:
            page += (
                f"<details><summary>Save this as {SETTINGS_FILE} first, or name the settings file "
                f"that holds it.</summary><pre>{html.text(command.settings)}</pre></details>"
            )
    note = "Differences are paired, event by event. Significant is over 3σ in McNemar's test."
    return page + (items and html.paragraph(note, "quiet"))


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
    return html.grid(
        html.figure(partial(f, comparison, methods=shown), text) for text, f in plots.items()
    )


def _claims(comparison: Comparison, shown: list[str]) -> str:
    figures = []
    if comparison._pulls:
        caption = "Pulls of the right vertices. A width above 1 means that z_err is too small."
        figures.append(html.figure(partial(plot.pulls, comparison, methods=shown), caption))
    if comparison._calibrations:
        caption = "Calibration of confidence. Below the diagonal, a method is too sure of itself."
        figures.append(html.figure(partial(plot.calibration, comparison, methods=shown), caption))
    return html.grid(figures)


def _without_truth(comparison: Comparison, shown: list[str]) -> str:
    plots: dict[str, Callable[..., object]] = {}
    if len(comparison.positions) > 1:
        plots["Agreement against the window; the dotted line is the table's."] = plot.agreement
    if comparison._pulls:
        plots["Pulls of split vertices. A width above 1 means that z_err is too small."] = (
            plot.pulls
        )
    return html.grid(
        html.figure(partial(f, comparison, methods=shown), t) for t, f in plots.items()
    )


def _all_vertices(comparison: Comparison, shown: list[str]) -> str:
    scores = {
        "efficiency": "The share of true vertices that are found",
        "spurious_rate": "The share of found vertices without a true partner",
        "core_resolution": "The resolution of the paired vertices",
    }
    variables = {"pileup": "pile-up", "neighbour": "the distance between true neighbours"}
    return html.grid(
        html.figure(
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
    for method in comparison._methods:
        record = comparison.config.tuning.get(method)
        curves = record.get("curves") if isinstance(record, Mapping) else None
        for parameter in curves if isinstance(curves, Mapping) else ():
            with contextlib.suppress(UsageError):  # the record may have been edited by hand
                draw = partial(plot.tuning_curve, comparison.config, method, parameter)
                figures.append(html.figure(draw, f"Scan of {parameter} for {method}.", (4.0, 2.9)))
    scores = "".join(_tuned_scores(comparison.config, method) for method in comparison._methods)
    scores = (
        scores and html.paragraph("These scores are from the sample that tune was given.") + scores
    )
    if not figures:
        can_ask = comparison.has_truth and not comparison.config.tuning.keys() & {
            *comparison._methods
        }
        return scores or "<p>Run zvertex tune, and give its file with --config.</p>" * can_ask
    return scores + (
        '<p class="quiet">Scores on the tuning sample, along each setting with the others at their '
        "chosen values. The choice prefers a broad optimum to a lone spike. A band is one standard "
        "error; neighbouring points share their events, so they differ by less.</p>"
        f'<div class="grid small">{"".join(figures)}</div>'
    )


def _tuned_scores(config: Config, method: str) -> str:
    try:
        parts = list(tables.parts(config.methods, {method: config.tuning[method]}))
    except (LookupError, TypeError, ValueError, AttributeError):  # none, or edited by hand
        return ""
    return "".join(
        html.table(p) if isinstance(p, Table) else html.paragraph(p, "quiet") for p in parts
    )


def _provenance(comparison: Comparison) -> str:
    skipped = [f"Skipped: {source['skipped']}" for source in comparison.inputs if source["skipped"]]
    read = [_describe_input(source) for source in comparison.inputs if "tree" in source]
    if len(read) > _LISTED_INPUTS:
        read[_LISTED_INPUTS:] = [f"and {len(read) - _LISTED_INPUTS} more files"]
    settings = [
        f"{name}: {_describe_settings(comparison.config.settings(name))}"
        for name in comparison._methods
    ]
    return html.bullets(read + skipped, "quiet") + html.bullets(settings, "quiet")


def _describe_input(source: Mapping[str, Any]) -> str:
    cuts = "".join(f"; cut {cut}" for cut in source["cuts"])
    weight = f"; weight = {source['weight']}" if source["weight"] else ""
    return (
        f"{source['path']}: {source['n_events']:,} events in {source['tree']}; z = {source['z']} "
        f"[{source['length_unit']}]; pT = {source['pt']} [{source['momentum_unit']}]; "
        f"truth = {source['truth'] or 'none'}{weight}{cuts}"
    )


def _describe_settings(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {v}" for key, v in settings.items() if not isinstance(v, Mapping))
