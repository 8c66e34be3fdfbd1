"""Doubts about the quantities that only this finder reads. The first events keep them cheap."""

import numpy as np

from zvertex._arrays.tracks import Tracks
from zvertex._doubts.doubt import Doubt
from zvertex._finders.multivertex.run import Found, run
from zvertex._finders.parameters import Settings
from zvertex._types import Array, Doubles

_SAMPLE_TRACKS = 10_000
_TRACKS_FOR_SIGN = 8_000  # the beam's width shows only faintly in each vertex
_TRACKS_FOR_BEAM, _SHARE_FOR_BEAM = 60, 0.2
_EVENTS_FOR_SHIFT = 8
_SIGN_SIGNIFICANCE = 4.0
_PARTNERS = (("d0", "d0_err"), ("phi", "eta"), ("hint_z", "hint_z_err"))
_CONVENTION = "d0 = y cos φ - x sin φ for a track from (x, y)"


def doubts_about(tracks: Tracks, settings: Settings) -> list[Doubt]:
    given = tracks.columns
    doubts = [
        Doubt(name, f"{name} is ignored, because it comes without {partner}. Give both.")
        for name, partner in _PARTNERS
        if name in given and partner not in given
    ]
    if "hint_z" in given and "hint_z_err" in given:
        error = given["hint_z_err"]
        if n_bad := np.count_nonzero(np.isfinite(given["hint_z"]) & ~(error > 0)):
            text = f"{n_bad} hints are ignored, because their hint_z_err is not above 0. Mend it."
            doubts.append(Doubt("hint_z", text))
    if "phi" not in given and "d0" not in given:
        return doubts
    sample = tracks.take(slice(0, min(tracks.offsets.searchsorted(_SAMPLE_TRACKS), len(tracks))))
    phi = np.abs(sample.columns.get("phi", np.empty(0)))
    if np.count_nonzero((phi > 7) & (phi <= 360)) > len(phi) / 2:
        return [*doubts, Doubt("phi", "phi looks like degrees. Give it in radians.")]
    if "d0" in given and "d0_err" in given:
        tells_sign = len(sample.z) >= _TRACKS_FOR_SIGN and "phi" in given and "eta" in given
        found = run(sample, settings, ("signal", "vertices", "track_vertex") if tells_sign else ())
        text = _about_beam(sample, found, settings["beam_width"])
        if not text and tells_sign and _agreement(sample, found) < -_SIGN_SIGNIFICANCE:
            text = (
                f"d0 seems to have the other sign: it moves vertices against what z shows. Here "
                f"{_CONVENTION}. Negate it; until then z is a little less precise."
            )
        doubts += [Doubt("d0", text)] if text else []
    return doubts


def _about_beam(tracks: Tracks, found: Found, beam_width: float) -> str:
    suggested = np.column_stack([found.of_events(f"suggested_beam_{axis}") for axis in "xy"])
    is_wrong, beams = found.of_events("beam_is_wrong") > 0, _beams(tracks)
    if tracks.counts[is_wrong].sum() >= max(_TRACKS_FOR_BEAM, _SHARE_FOR_BEAM * len(tracks.z)):
        telling, effect = (
            is_wrong,
            "Events that show this are found without d0 and the beam's position",
        )
    else:
        telling, effect = ~np.isnan(suggested[:, 0]), "Until then z is a little less precise"
        if not _is_shifted((suggested - beams)[telling], beam_width):
            return ""
    told, seen = np.median(beams[telling], axis=0), np.median(suggested[telling], axis=0)
    if "phi" not in tracks.columns or "eta" not in tracks.columns:
        cause = "Give phi and eta, or measure d0 from the beam"
    elif np.hypot(*(seen - told)) < 2 * beam_width:
        cause = (
            "The beam seems to be there, but d0 scatters too widely about it. Check the units of "
            "d0 and d0_err, and the settings beam_width and track_error_scale"
        )
    elif np.hypot(*(seen + told)) < 0.3 * np.hypot(*told):
        cause = (
            f"The tracks put it at {_shown(seen)}, just opposite, so d0 has the other sign. "
            f"Negate it, so that {_CONVENTION}"
        )
    else:
        cause = (
            f"The tracks put it at {_shown(seen)}. Give that as beam_x and beam_y (--beam-x, "
            f"--beam-y), after checking that {_CONVENTION}"
        )
    return f"d0 does not fit a beam at {_shown(told)}. {cause}. {effect}."


def _is_shifted(shifts: Doubles, beam_width: float) -> bool:
    """Many events together show a shift that is too small for one to notice."""
    if len(shifts) < _EVENTS_FOR_SHIFT:
        return False
    middle = np.median(shifts, axis=0)
    scatter = np.median(np.hypot(*(shifts - middle).T)) / np.sqrt(len(shifts))
    return bool(np.hypot(*middle) > max(2 * beam_width, 6 * scatter))


def _beams(tracks: Tracks) -> Doubles:
    columns = [tracks.columns.get(name, np.zeros(len(tracks))) for name in ("beam_x", "beam_y")]
    return np.asarray(np.nan_to_num(np.column_stack(columns), posinf=0, neginf=0), float)


def _shown(place: Array) -> str:
    return "x = {:.3f}, y = {:.3f} mm".format(*(np.round(place, 3) + 0.0))


def _agreement(tracks: Tracks, found: Found) -> float:
    """In standard deviations, how d0 and z agree on the side of the beam that each vertex is on."""
    event = np.repeat(np.arange(len(tracks)), tracks.counts)
    vertex = found.offsets()[event] + found.out.track_vertex
    beam_x, beam_y = _beams(tracks)[event].T
    with np.errstate(all="ignore"):
        phi, d0_err = tracks.columns["phi"], tracks.columns["d0_err"]
        cos, sin, sinh = np.cos(phi), np.sin(phi), np.sinh(tracks.columns["eta"])
        d0 = tracks.columns["d0"] - (beam_y * cos - beam_x * sin)
        z = tracks.z + (beam_x * cos + beam_y * sin) * sinh
        z_weight = 1.0 / tracks.columns.get("z_err", d0_err * np.hypot(1, sinh)) ** 2
        used = (found.out.track_vertex >= 0) & (abs(d0) < 3 * d0_err) & np.isfinite(z * z_weight)
        vertex = vertex[used]

        def sums(values: Array) -> Array:
            return np.bincount(vertex, values[used])

        z[used] -= (sums(z * z_weight) / sums(z_weight))[vertex]
        by_d0, by_z = d0 / d0_err**2, -z * z_weight * sinh
        terms = sums(by_d0 * cos) * sums(by_z * sin) - sums(by_d0 * sin) * sums(by_z * cos)
        terms = np.sign(terms) * np.sqrt(abs(terms))  # so that no few vertices decide
        return float(terms.sum() / np.sqrt(np.sum(terms**2)))
