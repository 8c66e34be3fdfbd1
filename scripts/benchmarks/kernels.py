"""The public functions on unsorted float32 jagged arrays, against C++ and against odd input."""

import ctypes
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import awkward as ak
import numpy as np

import zvertex
from benchmarks.timing import race, tiled

TRACKS, TRACKS_FOR_THREADS = 2_000_000, 20_000_000
MODES = {
    **{
        f"FSMW, {rule} rule, p = {p}": partial(zvertex.fsmw, fraction=p, rule=rule)
        for p in (0.06, 0.2, 0.5)
        for rule in ("weight", "count")
    },
    "HISTMW": zvertex.histmw,
    "EPDFMW": zvertex.epdfmw,
}


def build_baseline(scratch):
    source, library = Path(__file__).with_name("fsmw_baseline.cpp"), scratch / "baseline.so"
    flags = ["-std=c++17", "-O3", "-march=native", "-shared", "-fPIC"]
    subprocess.run([os.environ.get("CXX", "c++"), *flags, source, "-o", library], check=True)
    function = ctypes.CDLL(str(library)).fsmw_baseline
    offsets, floats, doubles = (np.ctypeslib.ndpointer(kind) for kind in ("i8", "f4", "f8"))
    function.argtypes = [offsets, ctypes.c_int64, floats, floats, doubles]
    return function


def baseline_call(function, events, threads):
    offsets = np.append(0, np.cumsum(ak.to_numpy(ak.num(events.z))))
    z, pt = (ak.to_numpy(ak.flatten(column)) for column in (events.z, events.pt))
    out = np.empty(len(events))
    edges = np.linspace(0, len(events), threads + 1).astype(int)

    def piece(first, stop):
        function(offsets[first:], stop - first, z, pt, out[first:])

    def call():
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(piece, edges, edges[1:]))

    return call


def thread_gains(function, events):
    z, pt, z_err = events.z, events.pt, events.z_err
    calls = {
        "C++ baseline": lambda n: baseline_call(function, events, n),
        "FSMW": lambda n: partial(zvertex.fsmw, z, pt, threads=n),
        "adaptive": lambda n: partial(zvertex.find, z, pt, z_err, threads=n),
    }
    times = race({(name, n): call(n) for name, call in calls.items() for n in (1, 2)}, 15)
    return {f"{n}: two threads against one": f"{times[n, 1] / times[n, 2]:.2f}×" for n in calls}


def against_baseline(samples, scratch):
    function, columns = build_baseline(scratch), []
    for size, sample in samples.items():
        events = tiled(sample, TRACKS // size)
        z, pt, z_err = events.z, events.pt, events.z_err
        calls = {
            "C++ baseline": baseline_call(function, events, 1),
            **{name: partial(mode, z, pt) for name, mode in MODES.items()},
            "adaptive": partial(zvertex.find, z, pt, z_err),
        }
        times = race(calls, 12)
        speeds = {
            name: f"{times['C++ baseline'] / t:.2f}× ({1e6 * t / len(z):.1f} µs)"
            for name, t in times.items()
        }
        columns.append(speeds | thread_gains(function, tiled(sample, TRACKS_FOR_THREADS // size)))
    yield ["speed against the baseline (time per event)", *(f"{n} tracks" for n in samples)]
    for name in columns[0]:
        yield [name, *(column[name] for column in columns)]


def odd_inputs(events):
    counts, random = ak.to_numpy(ak.num(events.z)), np.random.default_rng(1)
    z = ak.to_numpy(ak.flatten(events.z))
    far = z.copy()
    far[np.cumsum(counts) - 1] = 1e30
    clusters = random.choice([-40.0, 60.0], len(z)) + random.normal(0, 1e-4, len(z))
    rising = ak.argsort(events.z)
    columns = events.pt, events.z_err

    def with_z(values):
        return ak.unflatten(values.astype(np.float32), counts), *columns

    return {
        "usual": (events.z, *columns),
        "sorted": [ak.to_packed(column[rising]) for column in (events.z, *columns)],
        "reversed": [ak.to_packed(column[rising[:, ::-1]]) for column in (events.z, *columns)],
        "all z equal": with_z(np.full(len(z), 1.5)),
        "one outlier at 1e30": with_z(far),
        "two tight clusters": with_z(clusters),
        "one event of a million tracks": [
            ak.unflatten(ak.flatten(column)[:1_000_000], [1_000_000])
            for column in with_z(z + random.normal(0, 0.01, len(z)))
        ],
    }


def cliffs(samples, _scratch):
    methods = {name: MODES[name] for name in MODES if "p = 0.06" in name or "p = " not in name}
    ratios = {}
    for size, sample in samples.items():
        inputs = odd_inputs(tiled(sample, 1_200_000 // size))
        for name, mode in (methods | {"adaptive": None}).items():
            calls = {
                case: partial(mode, z, pt) if mode else partial(zvertex.find, z, pt, z_err)
                for case, (z, pt, z_err) in inputs.items()
            }
            per_track = {case: t / ak.count(inputs[case][0]) for case, t in race(calls, 5).items()}
            for case in list(inputs)[1:]:
                cell = ratios.setdefault(case, {}).setdefault(name, [])
                cell.append(f"{per_track[case] / per_track['usual']:.1f}")
    yield [
        "time per track over the usual, at 170 / 1200",
        "FSMW weight",
        "FSMW count",
        "HISTMW",
        "EPDFMW",
        "adaptive",
    ]
    for case, cells in ratios.items():
        yield [case, *(" / ".join(cell) for cell in cells.values())]
