"""The public functions on unsorted float32 jagged arrays, against C++ and against odd input."""

import ctypes
import os
import subprocess
import time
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
    return {n: f"{times[n, 1] / times[n, 2]:.2f}×" for n in calls}


def two_threads(samples, scratch):
    function = build_baseline(scratch)
    columns = [
        thread_gains(function, tiled(s, TRACKS_FOR_THREADS // n)) for n, s in samples.items()
    ]
    yield ["two threads against one", *(f"{n} tracks" for n in samples)]
    for name in columns[0]:
        yield [name, *(column[name] for column in columns)]


def against_baseline(samples, scratch):
    function, columns = build_baseline(scratch), []
    for size, sample in samples.items():
        events = tiled(sample, TRACKS // size)
        z, pt, z_err = events.z, events.pt, events.z_err
        calls = {
            "C++ baseline": baseline_call(function, events, 1),
            **{name: partial(mode, z, pt) for name, mode in MODES.items()},
            "adaptive": partial(zvertex.find, z, pt, z_err),
            "multivertex": partial(zvertex.find, z, pt, z_err, method="multivertex"),
        }
        times = race(calls, 12, time.process_time)
        speeds = {
            name: f"{times['C++ baseline'] / t:.2f}× ({1e6 * t / len(z):.1f} µs)"
            for name, t in times.items()
        }
        columns.append(speeds)
    yield ["speed against the baseline (time per event)", *(f"{n} tracks" for n in samples)]
    for name in columns[0]:
        yield [name, *(column[name] for column in columns)]


def odd_inputs(events):
    counts, random = ak.to_numpy(ak.num(events.z)), np.random.default_rng(1)
    z, pt = (ak.to_numpy(ak.flatten(column)) for column in (events.z, events.pt))
    far = z.copy()
    far[np.cumsum(counts) - 1] = 1e30
    rising = ak.argsort(events.z)

    def events_of(z=z, pt=pt, counts=counts):
        columns = {"z": z[: np.sum(counts)], "pt": pt[: np.sum(counts)]}
        lists = {k: ak.unflatten(v.astype(np.float32), counts) for k, v in columns.items()}
        return ak.zip(lists, depth_limit=1)

    def reordered(order):
        return events_of(*(ak.to_numpy(ak.flatten(c[order])) for c in (events.z, events.pt)))

    return {
        "sorted": reordered(rising),
        "reversed": reordered(rising[:, ::-1]),
        "all z equal": events_of(np.full(len(z), 1.5)),
        "z on a 1 mm grid": events_of(z.round()),
        "evenly spaced z of equal weight": events_of(
            ak.to_numpy(ak.flatten(ak.argsort(rising))), np.ones(len(z))
        ),
        "one outlier at 1e30": events_of(far),
        "two tight clusters": events_of(
            random.choice([-40.0, 60.0], len(z)) + random.normal(0, 1e-4, len(z))
        ),
        "z over 60 orders of magnitude": events_of(10 ** random.uniform(-30, 30, len(z))),
        "events of 5 tracks": events_of(counts=np.full(len(z) // 5, 5)),
        "events of 20 tracks": events_of(counts=np.full(len(z) // 20, 20)),
        "one event of a million tracks": events_of(
            z + random.normal(0, 0.01, len(z)), counts=[1_000_000]
        ),
    }


def cliffs(samples, scratch):
    function, ratios = build_baseline(scratch), {}
    methods = {name: MODES[name] for name in MODES if "p = 0.06" in name or "p = " not in name}
    for size, sample in samples.items():
        for case, events in odd_inputs(tiled(sample, 1_200_000 // size)).items():
            calls = {name: partial(mode, events.z, events.pt) for name, mode in methods.items()}
            times = race(calls | {"C++": baseline_call(function, events, 1)}, 5, time.process_time)
            for name in methods:
                cell = ratios.setdefault(case, {}).setdefault(name, [])
                cell.append(f"{times['C++'] / times[name]:.1f}")
    yield [
        "speed against the baseline on the same input, at 170 / 1200",
        "FSMW weight",
        "FSMW count",
        "HISTMW",
        "EPDFMW",
    ]
    for case, cells in ratios.items():
        yield [case, *(" / ".join(cell) for cell in cells.values())]
