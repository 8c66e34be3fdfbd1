"""Print the table of docs/accuracy.md: what `calibrate` finds on detectors whose truth is known.

    python scripts/score_calibration.py FOLDER

FOLDER holds the parametric detector model, detector.py, and its cards in dev/cards.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import awkward as ak
import numpy as np

import zvertex

# The card; the beam's x, y, slopes and width; the true over the stated errors, or None for none.
CASES = (
    ("atlas-run3", 0.6, -1.0, 2e-4, -1e-4, 0.008, 1.0),
    ("atlas-run3", -0.4, 0.3, 0.0, 3e-4, 0.1, 0.5),
    ("atlas-run3", 1.0, 0.5, -5e-4, 0.0, 0.03, 2.0),
    ("atlas-run3", 0.6, -1.0, 2e-4, -1e-4, 0.015, None),
    ("cms-phase2", 1.0, 0.4, 0.0, 5e-4, 0.008, 2.0),
    ("cms-phase2", -0.7, 0.6, 1e-4, 1e-4, 0.06, 0.5),
    ("cms-phase2", 0.7, 0.6, 1e-4, -2e-4, 0.025, None),
)
N_CALIBRATED, N_SCORED = 500, 2000
LINE = ("x", "y", "slope_x", "slope_y")
NO_BEAM = {"beam_x": "", "beam_y": "", "workers": 1}


def core(values):
    values = np.asarray(values)
    return 1.4826 * np.median(np.abs(values - np.median(values)))


def mix(folder, card, changes, n_events, seed, half, path):
    command = [sys.executable, folder / "detector.py", "mix", folder / f"dev/cards/{card}.toml"]
    command += ["vbfhinv", f"--events={n_events}", f"--seed={seed}", f"--half={half}", "-o", path]
    command += [f"--set={name}={value}" for name, value in changes.items()]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return path


def signal(events, names, **options):
    """The core of the right vertices' residuals, and that of their pulls."""
    found = zvertex.find(**{name: events[name] for name in names}, **options)
    misses = ak.to_numpy(found.z - events.truth)
    right = abs(misses) < 1
    return core(misses[right]), core((misses / ak.to_numpy(found.z_err))[right])


def resolution_ratios(events, names, result):
    """From split vertices over from truth, for well-filled ranges of ten tracks or more."""
    found = zvertex.find_all(**{name: events[name] for name in names}, config=result).vertices
    gaps = found.z[:, :, None] - events.true_vertex_z[:, None, :]
    misses = np.asarray(ak.ravel(gaps[ak.argmin(abs(gaps), axis=2, keepdims=True)]))
    counts = np.asarray(ak.flatten(found.n_tracks))
    return [
        row.resolution / core(misses[(counts >= row.fewest_tracks) & (counts <= row.most_tracks)])
        for row in result.resolutions["multivertex"]
        if row.fewest_tracks >= 9 and row.n_vertices >= 500
    ]


def seconds(function, *arguments, **options):
    began = time.process_time()
    function(*arguments, **options)
    return time.process_time() - began


def score(folder, scratch, seed, card, *truth):
    *line, width, scale = truth
    changes = {f"beam.{name}": value for name, value in zip(LINE, line, strict=True)}
    changes |= {"beam.sigma_xy": width, "beam.pileup": 60, "faults.true_over_stated": scale or 1}
    data = mix(folder, card, changes, N_CALIBRATED, seed, 1, scratch / "data.root")
    events = zvertex.read(mix(folder, card, changes, N_SCORED, seed, 0, scratch / "other.root"))
    options = NO_BEAM | {"t": ""} | ({} if scale else {"z_err": "", "d0_err": ""})
    result = zvertex.calibrate(data, **options)
    beam = vars(result.beams[0])
    true = dict(zip((*LINE, "width_x", "width_y"), (*line, width, width), strict=True))
    misses = {name: beam[name] - value for name, value in true.items()}
    every = ("z", "pt", "eta", "phi", "d0", "charge", "z_err", "d0_err")
    names = every if scale else every[:-2]
    ours = signal(events, names, method="multivertex", config=result)
    known = {"multivertex": {"beam_width": width, "track_error_scale": scale or 1}}
    given = {f"beam_{name}": true[name] for name in LINE}
    best = signal(events, every, method="multivertex", config=known, **given)
    ratios = resolution_ratios(events[:N_CALIBRATED], names, result)
    finding = {"method": "multivertex", "force": True, **options}
    times = [
        seconds(zvertex.calibrate, data, **options)
        / seconds(zvertex.find_files, data, scratch / "vertices.root", **finding)
        for _ in range(2)
    ]
    cells = [
        card,
        f"{1e3 * width:g}",
        f"{scale:g}" if scale else "none",
        f"{1e3 * max(abs(misses[name]) for name in LINE[:2]):.1f}",
        f"{1e6 * max(abs(misses[name]) for name in LINE[2:]):.0f}",
        f"{1e3 * beam['width_x']:.1f}, {1e3 * beam['width_y']:.1f}",
        f"{result.track_error_scale:.2f}" if scale else "",
        f"{ours[1]:.2f}, {signal(events, names, config=result)[1]:.2f}",
        f"{ours[0] / best[0]:.2f}",
        f"{min(ratios):.2f} to {max(ratios):.2f}",
        f"{times[-1]:.1f}",
    ]
    print("|", " | ".join(cells), "|", flush=True)
    return [miss / beam[f"{name}_err"] for name, miss in misses.items()]


def main():
    warnings.simplefilter("ignore", zvertex.ZvertexWarning)
    with tempfile.TemporaryDirectory() as scratch:
        pulls = [
            score(Path(sys.argv[1]), Path(scratch), seed, *case) for seed, case in enumerate(CASES)
        ]
    line, widths = (np.sqrt(np.mean(part**2)) for part in np.split(np.array(pulls), [4], axis=1))
    print(f"The r.m.s. of the pulls is {line:.2f} for the line, and {widths:.2f} for the widths.")


if __name__ == "__main__":
    main()
