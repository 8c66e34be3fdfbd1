"""Problems in a chunk of events, with its true and reference vertices, and with those found."""

import numpy as np

from zvertex._arrays.events import Events, Origin
from zvertex._arrays.tracks import Tracks
from zvertex._sanity.problem import FAR, Problem, around_hardest, sentinel_among
from zvertex._sanity.tracks import TrackSummary, sentinel_problem, spread_of, track_problems
from zvertex._types import Array

_EVENTS_MATCHED, _TRACKS_MATCHED, _LEAST_MATCHED = 100, 30_000, 15
_SAMPLE = 2000
_LEAST_OFFSET = 0.02  # mm


def event_problems(events: Events) -> list[Problem]:
    with np.errstate(all="ignore"):  # sentinels may be as large as a float can be
        summary, origin = TrackSummary(events.tracks), events.origin
        vertices = {"truth": events.numbers("truth"), **events.references}
        found = (
            vertex_problem(k, z, summary, origin) for k, z in vertices.items() if z is not None
        )
        problems = [*track_problems(summary, origin), *filter(None, found)]
    unread = (f"The beam may be neither checked nor used: {why}" for why in events.unread)
    return [*problems, *(Problem("unused beam", text) for text in unread)]


def vertex_problem(
    name: str, vertices: Array, summary: TrackSummary, origin: Origin
) -> Problem | None:
    """About truth or a reference, which is NaN where there is none."""
    known = vertices[np.isfinite(vertices)]
    if not len(known):
        return None
    ordered = np.sort(known[:: 1 + len(known) // _SAMPLE])
    spread, mend = spread_of(ordered), "Mend it in its expression" if origin.is_file else "Mend it"
    far = known[np.abs(known) > max(FAR, 10 * summary.spread)]
    if len(far) and (len(far) < len(known) / 2 or np.all(far == far[0])):
        return Problem(
            name,
            f"{name} is {far[0]:g} mm in some events. If that stands for none, write it like "
            f"'where(x == {far[0] / origin.length_scale:g}, nan, x)'.",
        )
    if spread > 0 and summary.spread > 0 and not 0.2 < spread / summary.spread < 5:
        return Problem(
            name,
            f"{name} spreads over {spread:.3g} mm but the tracks over {summary.spread:.3g} mm, so "
            f"their units seem to differ, or it has sentinels. {mend}.",
        )
    tracks = summary.tracks
    picked = np.flatnonzero(np.isfinite(vertices))[:_EVENTS_MATCHED]
    picked = picked[: max(np.cumsum(tracks.counts[picked]).searchsorted(_TRACKS_MATCHED), 30)]
    is_prefix = picked[-1] == len(picked) - 1
    some = tracks.take(slice(len(picked)) if is_prefix else picked)
    events, _, _, hardest = around_hardest(some, len(picked))
    if len(events) < _LEAST_MATCHED:
        return None
    misses = np.sort(some.z[hardest] - vertices[picked[events]])
    if offset := _steady_offset(misses):
        return Problem(
            name,
            f"{name} sits at a steady offset from the tracks, whose vertices lie {offset:+.3g} mm "
            f"from it. One of them may be measured from the beam spot. {mend}.",
        )
    if spread == 0 and (width := spread_of(misses)) > 0.1 and np.median(np.abs(misses)) > 0.1:
        if np.median(np.abs(misses)) < 5 * _scatter_in_a_vertex(some, events, hardest):
            return None
        return Problem(
            name,
            f"{name} is constant, at {ordered[len(ordered) // 2]:g} mm, while the vertices spread "
            f"over {width:.3g} mm. Take it from another branch.",
        )
    return None


def _steady_offset(misses: Array) -> float:
    """The centre of the tightest 40% of the sorted misses, if that is well away from 0."""
    size = max(int(0.4 * len(misses)), 10)
    widths = misses[size - 1 :] - misses[: len(misses) - size + 1]
    centre = float(misses[widths.argmin() + size // 2])
    n_at_zero = np.count_nonzero(np.abs(misses) < abs(centre) / 4)
    is_offset = abs(centre) > max(5 * widths.min(), _LEAST_OFFSET) and n_at_zero < size / 3
    return centre if is_offset else 0.0


def _scatter_in_a_vertex(tracks: Tracks, events: Array, hardest: Array) -> float:
    """The typical distance from the hardest track to the next two of its event."""
    gaps = []
    for event, row in zip(events, hardest, strict=True):
        rows = slice(tracks.offsets[event], tracks.offsets[event + 1])
        next_two = tracks.z[rows][np.argsort(-tracks.pt[rows])[1:3]]
        gaps += np.abs(next_two - tracks.z[row]).tolist()
    return float(np.nanquantile(gaps, 0.4)) if gaps else 0.0


def found_at_a_sentinel(found: Array, tracks: Tracks, origin: Origin) -> Problem | None:
    """One too rare to show in a sample of the tracks can still take some events."""
    some = found[: 10 * _SAMPLE]
    ordered = np.sort(some)[: np.count_nonzero(~np.isnan(some))]
    if not len(ordered):
        return None
    value = sentinel_among(some, ordered, None)
    if value is None and FAR < max(-ordered[0], ordered[-1]) > 10 * spread_of(ordered) > 0:
        value = float(ordered[0] if -ordered[0] > ordered[-1] else ordered[-1])
    if value is None:
        return None
    # A bin's centre is only near it.
    with np.errstate(over="ignore"):
        suspects = tracks.z[np.abs(tracks.z - value) < (5 if abs(value) > FAR else 1e-9)]
    distinct, counts = np.unique(suspects, return_counts=True)
    if counts.max(initial=0) < 3:
        return None
    return sentinel_problem(float(distinct[counts.argmax()]), origin)


def too_few_found(n_found: int, n_events: int, origin: Origin) -> Problem | None:
    if n_events < 5 or n_found >= n_events / 10:
        return None
    causes = "--cut, --z, --pt, their units" if origin.is_file else "z, pt, their units"
    return Problem(
        "empty events",
        f"hardly any event gets a vertex: {n_found:,} of {n_events:,}. A track needs a finite z "
        f"and a positive pT. Check {causes} and the setting min_pt.",
    )
