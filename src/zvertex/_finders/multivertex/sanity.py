"""Problems with the quantities that only this finder reads. The first events keep them cheap."""

import numpy as np

from zvertex._arrays.tracks import Tracks
from zvertex._finders.beam_sanity import CONVENTION
from zvertex._finders.multivertex.run import Found, run
from zvertex._finders.parameters import Settings
from zvertex._sanity.problem import Problem
from zvertex._types import Array

_SAMPLE_TRACKS = 10_000
_TRACKS_FOR_SIGN = 8_000  # the beam's width shows only faintly in each vertex
_TRACKS_FOR_SCATTER, _SHARE_FOR_SCATTER = 60, 0.2
_SIGN_SIGNIFICANCE = 4.0
_PARTNERS = (
    ("d0", "d0_err", "d0 is ignored in fitting vertices"),
    ("phi", "eta", "phi is ignored"),
    ("hint_z", "hint_z_err", "hint_z is ignored"),
)


def problems_with(tracks: Tracks, settings: Settings) -> list[Problem]:
    given = tracks.columns
    problems = [
        Problem(name, f"{effect}, because it comes without {partner}. Give both.")
        for name, partner, effect in _PARTNERS
        if name in given and partner not in given
    ]
    if "hint_z" in given and "hint_z_err" in given:
        error = given["hint_z_err"]
        if n_bad := np.count_nonzero(np.isfinite(given["hint_z"]) & ~(error > 0)):
            text = f"{n_bad} hints are ignored, because their hint_z_err is not above 0. Mend it."
            problems.append(Problem("hint_z", text))
    if "d0" not in given or "d0_err" not in given:
        return problems
    sample = tracks.take(slice(0, min(tracks.offsets.searchsorted(_SAMPLE_TRACKS), len(tracks))))
    has_angles = "phi" in given and "eta" in given
    tells_sign = len(sample.z) >= _TRACKS_FOR_SIGN and has_angles
    found = run(sample, settings, ("signal", "vertices", "track_vertex") if tells_sign else ())
    n_misfits = sample.counts[found.of_events("beam_is_wrong") > 0].sum()
    if n_misfits >= max(_TRACKS_FOR_SCATTER, _SHARE_FOR_SCATTER * len(sample.z)):
        remedy = (
            "Check the units of d0 and d0_err, and the settings beam_width and track_error_scale"
            if has_angles
            else "Give phi and eta, or measure d0 from the beam"
        )
        text = f"d0 scatters too widely about the beam, so such events go without it. {remedy}."
        problems.append(Problem("d0", text))
    elif tells_sign and _agreement(sample, found) < -_SIGN_SIGNIFICANCE:
        text = (
            f"d0 seems to have the other sign: it moves vertices against what z shows. Here "
            f"{CONVENTION}. Negate it; until then z is a little less precise."
        )
        problems.append(Problem("d0", text))
    return problems


def _agreement(tracks: Tracks, found: Found) -> float:
    """In standard deviations, how d0 and z agree on the side of the beam that each vertex is on."""
    event = tracks.event_indices()
    vertex = found.offsets()[event] + found.out.track_vertex
    with np.errstate(all="ignore"):
        phi, d0_err = tracks.columns["phi"], tracks.columns["d0_err"]
        cos, sin, sinh = np.cos(phi), np.sin(phi), np.sinh(tracks.columns["eta"])
        d0, z = tracks.columns["d0"], tracks.z.astype(float)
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
