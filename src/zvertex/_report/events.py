"""Single events in the report."""

import math
from functools import partial
from pathlib import Path
from typing import Any

from zvertex import plot
from zvertex._evaluate.compare.result import Comparison, EventDisplay
from zvertex._report import html


def display(comparison: Comparison, event: EventDisplay, shown: list[str]) -> str:
    found = {name: event.found[name] for name in shown if name in event.found}
    truth, leader = event.truth if comparison.has_truth else None, next(iter(found))
    lists: dict[str, Any] = {"true_vertices": event.true_vertices, "vertices": event.vertices}
    draw = partial(plot.event, event.z, event.pt, truth=truth, found=found, **lists)
    whole = "The whole event, weighted by pT." + " Ticks mark every vertex." * any(event.vertices)
    zoom, size = 1.5 * comparison.window, (5.6, 3.7 if event.vertices else 3.2)
    near = f"Within {zoom:g} mm of {leader if truth is None else 'truth'}"
    plots = {whole: draw, f"{near}.": partial(draw, zoom=zoom)}
    if times := event.times:
        in_time = partial(
            draw,
            t=times.tracks,
            true_t=times.truth,
            true_vertex_t=times.true_vertices,
            vertex_t=times.vertices,
        )
        plots["The whole event in z and t. Dots grow with pT."] = in_time
        plots[f"{near}, in z and t."] = partial(in_time, zoom=zoom)
    others = ", ".join(f"{n} {z:.3f}" for n, z in event.found.items() if n not in found)
    note = f"{'In mm:' if truth is None else f'Truth {truth:.3f} mm;'} {others}."
    title = (
        f"{Path(event.source).name}, entry {event.entry}: {leader} {_verdict(comparison, event)}"
    )
    return (
        f"<h3>{html.text(title)}</h3>"
        + html.grid(html.figure(each, caption, size) for caption, each in plots.items())
        + (others and html.paragraph(note, "quiet"))
    )


def _verdict(comparison: Comparison, event: EventDisplay) -> str:
    (_, answer), *others = event.found.items()
    if math.isnan(answer):
        return "fails"
    if comparison.has_truth:
        return "is right" if event.is_right else f"misses by {abs(answer - event.truth):.1f} mm"
    if not others:
        return f"finds {answer:.3f} mm"
    rival = [*comparison._references, others[0][0]][0]
    if math.isnan(distance := abs(answer - event.found[rival])):
        return f"finds a vertex, and {rival} none"
    return f"agrees with {rival}" if event.is_right else f"lies {distance:.1f} mm from {rival}"
