"""The pulls of the vertex fits and of impact parameters, as docs/accuracy.md gives them.

    python scripts/score_fits.py FILE...

The files are flat ones of a parametric detector, with each track's true vertex and origin. The
beam's width and slopes are taken from their true vertices.
"""

import sys
from pathlib import Path

import awkward as ak
import numpy as np
import uproot

import zvertex

QUANTITIES = ("z", "pt", "z_err", "eta", "phi", "d0", "d0_err")
WINDOW = 0.3  # mm: a vertex this close to a collision is its partner


def flat(values):
    return ak.to_numpy(ak.ravel(values)).astype(float)


def core(values):
    values = flat(values)
    return 1.4826 * np.median(np.abs(values[np.isfinite(values)]))


def pulls(found, true):
    """Of x and y together, and of z."""
    is_right = abs(found.z - true["z"]) < WINDOW
    each = {a: flat(((found[a] - true[a]) / found[f"{a}_err"])[is_right]) for a in "xyz"}
    return [core([each["x"], each["y"]]), core(each["z"])]


def partners(vertices, events):
    distances = abs(vertices.z[:, :, None] - events.true_vertex_z[:, None, :])
    nearest = ak.fill_none(ak.argmin(distances, axis=2), 0)
    return {axis: events[f"true_vertex_{axis}"][nearest] for axis in "xyz"}


def rows(path):
    events = uproot.open(path)["events"].arrays()
    tracks = {name: events[f"track_{name}"] for name in QUANTITIES}
    beam, widths, z = {}, [], flat(events.true_vertex_z)
    for axis in "xy":
        true = flat(events[f"true_vertex_{axis}"])
        slope, place = np.polyfit(z, true, 1)
        beam |= {f"beam_{axis}": place, f"beam_slope_{axis}": slope}
        widths.append(np.std(true - place - slope * z))
    is_prompt, is_hard = events.track_origin == 0, events.track_pt > 2
    for label, held in ("held", True), ("free", False):
        config = {"multivertex": {"beam_width": np.mean(widths), "beam_constraint": held}}
        given = {**beam, "config": config}
        found = zvertex.find_all(**tracks, **given, impact_parameters=True)
        true = partners(found.vertices, events)
        signal = {axis: ak.fill_none(ak.firsts(true[axis]), np.nan) for axis in "xyz"}
        yield f"{label}: signal", pulls(found, signal)
        yield f"{label}: all vertices", pulls(found.vertices, true)
        refitted = zvertex.find_all(**tracks, **given, exclude=is_hard)
        yield f"{label}: signal without pT > 2", pulls(refitted, signal)
        own = is_prompt & (events.track_vertex == 0) & (abs(found.z - events.true_z) < WINDOW)
        impacts = [found[f"track_{k}"] / found[f"track_{k}_err"] for k in ("d0", "dz")]
        yield f"{label}: d0, dz of prompt tracks", [core(values[own]) for values in impacts]
        own = is_prompt & (events.track_vertex == 0)
        signal = {axis: events[f"true_{axis}"] for axis in "xyz"}
        for robust in False, True:
            whole = zvertex.fit_vertex(**tracks, **given, exclude=~own, robust=robust)
            yield f"{label}: fit_vertex, robust={robust}", pulls(whole, signal)
        yield f"{label}: chi2 / ndf", [np.nansum(flat(found.chi2)) / np.nansum(flat(found.ndf))]


if __name__ == "__main__":
    tables = [dict(rows(path)) for path in sys.argv[1:]]
    print(" " * 36, *(f"{Path(path).stem:10}" for path in sys.argv[1:]))
    for label in tables[0]:
        print(f"{label:36}", *(f"{' '.join(f'{x:.2f}' for x in t[label]):10}" for t in tables))
