"""Tell the user when the beam is not where, or not what, the input says."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from zvertex._arrays.events import Origin
from zvertex._arrays.quantities import BEAM_LINE, flag_of
from zvertex._arrays.tracks import Tracks
from zvertex._finders.beam import OnBeam, beam_tracks
from zvertex._kernels.beam import CONTRADICTED, FITTED, SOURCE, UNUSABLE, fit_positions
from zvertex._sanity.problem import Problem
from zvertex._types import Array, Doubles

CONVENTION = "d0 = y cos φ - x sin φ for a track from (x, y)"
BEAM_TOPICS = frozenset(("the beam", "unused beam", "the beam's width", "the beam's tilt", "phi"))
_RARE = 0.01  # of events: so few fitted beams may be decay vertices, and are only listed as such
_CENTRAL_ETA, _GAP, _LEAST_GROUP = 1.5, 0.4, 6  # precise tracks with no such gap (mm) are a vertex
_LEAST_GROUPS = 20
_SIGNIFICANT = 6.0  # standard deviations; every chunk of a run is a new chance
_MATTERS = 2.0  # beam widths
_N_ANCHORS, _N_PARTNERS, _PAIR_REACH = 3, 30, 10.0  # the hardest tracks of each event, and mm
_PAIR_WIDTHS = (3.0, 2.0, 1.5, 1.0, 0.7, 0.5, 0.35, 0.25, 0.18, 0.12, 0.1, 0.1, 0.1)  # mm
_LEAST_SHIFT_IN_Z, _LEAST_EVENTS = 0.05, 8  # mm


class _Shape(NamedTuple):
    """Of the vertices' cloud about the given beam. What is not significant is 0."""

    shift: Doubles
    tilt: Doubles
    width: float


def beam_problems(
    given: Tracks, placed: OnBeam, sources: Array, width: float, sets_width: bool, origin: Origin
) -> list[Problem]:
    """`given` and `placed` are a sample of the events whose `sources` are known."""
    counts, of_all = np.bincount(sources, minlength=CONTRADICTED + 1), f"of {len(sources):,} events"
    if counts[UNUSABLE]:
        text = (
            f"The given beam cannot be used in {counts[UNUSABLE]:,} {of_all}, because moving a "
            "track to it takes its eta and phi. Give both, or measure z from the beam."
        )
        return [Problem("unused beam", text)]
    if "phi" not in given.columns or "eta" not in given.columns:
        return []
    phi = np.abs(given.columns["phi"])
    if np.count_nonzero((phi > 7) & (phi <= 360)) > len(phi) / 2:
        return [Problem("phi", "phi looks like degrees. Give it in radians.")]
    told = np.array([given.columns.get(name, np.zeros(len(given))) for name in BEAM_LINE], float)
    told = np.nan_to_num(told, posinf=0, neginf=0)
    if "d0" not in given.columns:
        if (shift := shift_in_z(placed.tracks)) is None:
            return []
        middle = np.median(told[:2], axis=1)
        text = (
            f"The beam is not at {shown(middle)}: the tracks' z against φ put it at "
            f"{shown(middle + shift)}. Without d0 it is not fitted, so z is far worse than it "
            f"seems. {advice(dict(zip(BEAM_LINE, middle + shift, strict=False)), origin)}."
        )
        return [Problem("the beam", text)]
    if counts[CONTRADICTED] > max(counts[FITTED] / 4, _RARE * len(sources)):
        text = (
            f"In {counts[CONTRADICTED]:,} {of_all}, d0 and z disagree on where the beam is, so d0 "
            f"is ignored there. Either d0 has the other sign (here {CONVENTION}), or the two are "
            "measured from different points. Mend d0, or leave it out and give the beam."
        )
        return [Problem("the beam", text)]
    return _about_shape(placed, told, counts[FITTED], len(sources), width, sets_width, origin)


def _about_shape(
    placed: OnBeam,
    told: Doubles,
    n_fitted: int,
    n_events: int,
    width: float,
    sets_width: bool,
    origin: Origin,
) -> list[Problem]:
    middle, shifts = np.median(told, axis=1), placed.beams[:2] - told[:2]
    shape, fitted = _shape(placed.tracks, shifts, width), placed.beams[SOURCE] == FITTED
    shift, problems = np.zeros(2) if shape is None else shape.shift, []
    is_often_fitted = n_fitted > _RARE * n_events and fitted.any()
    is_wide = shape is not None and shape.width > 0
    if shape and is_wide and (sets_width or is_often_fitted):
        remedy = f"--set beam_width={shape.width:.2g}" if origin.is_file else "that as beam_width"
        text = f"The beam is about {shape.width:.2g} mm wide, not {width:g}. " + (
            f"Give {remedy}, which is always in mm; until then z and z_err are off."
            if sets_width
            else "Only the multivertex method fits each vertex's x and y, which z then needs."
        )
        problems.append(Problem("the beam's width", text))
    if shape and shape.tilt.any():
        line = dict(zip(BEAM_LINE, middle + np.append(shift, shape.tilt), strict=True))
        slopes = "dx/dz = {:.2g} and dy/dz = {:.2g}".format(*(middle[2:] + shape.tilt))
        remedy = advice(line if shift.any() else dict(list(line.items())[2:]), origin)
        return [
            *problems,
            Problem("the beam's tilt", f"The beam is tilted, by {slopes}. {remedy}."),
        ]
    is_partial = not shift.any()
    if is_partial and is_often_fitted and not is_wide:
        shift = np.median(shifts[:, fitted], axis=1)
    if not shift.any():
        return problems
    seen = middle[:2] + shift
    text = f"d0 does not fit a beam at {shown(middle)}: the tracks put it at {shown(seen)}. "
    if n_fitted:
        text += f"It was fitted to the tracks in {n_fitted:,} of {n_events:,} events, and used. "
    if is_partial and shape:
        text += "It seems to move. Give it for each event, or measure it by run with calibrate."
    else:
        text += f"{advice(dict(zip(BEAM_LINE, seen, strict=False)), origin)} for a more precise z."
    return [*problems, Problem("the beam", text)]


def advice(line: Mapping[str, float], origin: Origin) -> str:
    """In the unit that the options take."""
    spelt = {
        name: f"{value:.3g}" if "slope" in name else _in_unit(value, origin)
        for name, value in line.items()
    }
    if origin.is_file:
        options = " ".join(f"{flag_of(name)}={text}" for name, text in spelt.items())
    else:
        options = ", ".join(f"{name}={text}" for name, text in spelt.items())
    return f"Give {options}" + (f" (in {origin.length_unit})" if "beam_x" in line else "")


def _in_unit(length: float, origin: Origin) -> str:
    decimals = max(3 + round(np.log10(origin.length_scale)), 0)
    return f"{round(length / origin.length_scale, decimals) + 0.0:.{decimals}f}"


def shown(place: Array) -> str:
    return "x = {:.3f}, y = {:.3f} mm".format(*(np.round(place[:2], 3) + 0.0))


def _shape(tracks: Tracks, shifts: Doubles, width: float) -> _Shape | None:
    """From rough vertices, which tracks were moved to by `shifts`. None if they are too few."""
    event = tracks.event_indices()
    rows = np.flatnonzero((np.abs(tracks.columns["eta"]) < _CENTRAL_ETA) & (np.abs(tracks.z) < 1e3))
    along = event[rows] * 1e4 + tracks.z[rows]
    order = np.argsort(along)
    edges = np.flatnonzero(np.diff(along[order], prepend=-np.inf, append=np.inf) > _GAP)
    if np.count_nonzero(np.diff(edges) >= _LEAST_GROUP) < _LEAST_GROUPS:
        return None
    rows = rows[order]
    grouped = Tracks(edges, **{k: v[rows] for k, v in tracks.per_track().items()})
    grouped = grouped.take(grouped.counts >= _LEAST_GROUP)
    fits = np.empty((3, len(grouped)))
    fit_positions(grouped.offsets, beam_tracks(grouped), fits)
    if np.count_nonzero(good := np.isfinite(fits).all(axis=0)) < _LEAST_GROUPS:
        return None
    owners = event[rows[edges[:-1][np.diff(edges) >= _LEAST_GROUP]]][good]
    z = grouped.z[grouped.offsets[:-1] + grouped.counts // 2][good].astype(float)
    places, variances = (fits[:2, good] + shifts[:, owners]).T, fits[2, good]
    line, errors = _robust_line(z, places, variances + width**2)
    matters = _MATTERS * width / np.array([1.0, max(z.std(), 1e-9)])
    shift, tilt = line * (np.hypot(*line.T) > np.maximum(_SIGNIFICANT * errors, matters))[:, None]
    # Steps from one vertex to the next, which a beam that drifts does not widen.
    steps = (np.diff(places - np.outer(z, tilt), axis=0) ** 2).sum(axis=1)
    noise = variances[1:] + variances[:-1]
    # Half of all χ² with two degrees of freedom are above 2 ln 2.
    excess = np.sort(steps / (2 * np.log(2)) - noise) / 2
    least = excess[max(int(len(excess) / 2 - _SIGNIFICANT / 3 * np.sqrt(len(excess))), 0)]
    is_wide = least > (_MATTERS * width) ** 2
    return _Shape(shift, tilt, float(np.sqrt(np.median(excess))) if is_wide else 0.0)


def _robust_line(z: Doubles, places: Doubles, variances: Doubles) -> tuple[Doubles, Doubles]:
    """[position or slope, axis], and the two errors as the scatter shows them."""
    design = np.column_stack([np.ones_like(z), z])
    line = np.array([np.median(places, axis=0), np.zeros(2)])
    for _ in range(6):
        squares = ((places - design @ line) ** 2).sum(axis=1)
        expected = variances + max(np.median(squares / (2 * np.log(2)) - variances), 0)
        weighted = design.T / (expected + squares / 9)
        covariance = np.linalg.pinv(weighted @ design, hermitian=True)
        line = covariance @ weighted @ places
    return line, np.sqrt(np.diag(covariance))


def shift_in_z(tracks: Tracks) -> Doubles | None:
    """Two tracks of a vertex that is off the axis differ in z by its place times a known lever."""
    n, event = len(tracks), tracks.event_indices()
    if n < _LEAST_EVENTS or not len(event):
        return None
    order = np.lexsort((-np.nan_to_num(tracks.pt), event))
    first, second = np.triu_indices(_N_PARTNERS, 1)
    first, second = first[first < _N_ANCHORS], second[first < _N_ANCHORS]
    owner, pair = np.nonzero(second < tracks.counts[:, None])
    first, second = (order[tracks.offsets[owner] + places[pair]] for places in (first, second))
    phi, sinh = tracks.columns["phi"], np.sinh(tracks.columns["eta"].astype(float))
    levers = np.column_stack([np.cos(phi) * sinh, np.sin(phi) * sinh])
    levers, gaps = levers[first] - levers[second], tracks.z[first] - tracks.z[second]
    errors = np.nan_to_num(tracks.columns.get("z_err", np.zeros(len(event))), posinf=0)
    near = (np.abs(gaps) < _PAIR_REACH) & (np.abs(levers).sum(axis=1) < 1e3)
    levers, gaps, owner = levers[near], gaps[near], owner[near]
    variances, shift = (errors[first] ** 2 + errors[second] ** 2)[near], np.zeros(2)

    def closeness(shift: Doubles, width: float) -> Doubles:
        spread = variances + width**2
        return np.asarray(np.exp(-0.5 * (gaps + levers @ shift) ** 2 / spread) / np.sqrt(spread))

    for width in _PAIR_WIDTHS:
        weighted = levers.T * (closeness(shift, width) / np.sqrt(variances + width**2))
        shift = -np.linalg.pinv(weighted @ levers, hermitian=True) @ (weighted @ gaps)
    gains = np.bincount(owner, closeness(shift, width) - closeness(0 * shift, width), n)
    is_sure = gains.mean() > _SIGNIFICANT * gains.std() / np.sqrt(n - 1)
    return shift if is_sure and np.hypot(*shift) > _LEAST_SHIFT_IN_Z else None
