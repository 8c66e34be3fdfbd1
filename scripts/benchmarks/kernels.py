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
BASELINE = "C++ baseline"
MODES = {
    "FSMW": zvertex.fsmw,
    "FSMW, count rule": partial(zvertex.fsmw, rule="count"),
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
        BASELINE: lambda n: baseline_call(function, events, n),
        "FSMW": lambda n: partial(zvertex.fsmw, z, pt, threads=n),
        "adaptive": lambda n: partial(zvertex.find, z, pt, z_err, threads=n),
    }
    times = race({(name, n): call(n) for name, call in calls.items() for n in (1, 2)}, 15)
    return {n: f"{times[n, 1] / times[n, 2]:.2f}×" for n in calls}


def two_threads(samples, scratch):
    function = build_baseline(scratch)
    columns = [
        thread_gains(function, tiled(s, TRACKS_FOR_THREADS // n))
        for n, s in samples.by_size.items()
    ]
    yield ["two threads against one", *(f"{n} tracks" for n in samples.by_size)]
    for name in columns[0]:
        yield [name, *(column[name] for column in columns)]


def against_baseline(samples, scratch):
    """Each cell is the range over the processes at one pile-up."""
    function, cells = build_baseline(scratch), {}
    for name, sample in samples.by_process.items():
        events = tiled(sample[["z", "pt", "z_err"]], TRACKS * len(sample) // ak.count(sample.z))
        z, pt, z_err = events.z, events.pt, events.z_err
        capped = ak.values_astype(zvertex.pt_weights(pt, power=2, cap=20), np.float32)
        calls = {
            BASELINE: baseline_call(function, events, 1),
            **{label: partial(mode, z, pt) for label, mode in MODES.items()},
            "FSMW, p = 0.3, weights min(pT, 20)²": partial(zvertex.fsmw, z, capped, fraction=0.3),
            "`adaptive`": partial(zvertex.find, z, pt, z_err),
            "`multivertex`": partial(zvertex.find, z, pt, z_err, method="multivertex"),
        }
        times = race(calls, 10, time.process_time)
        for label, seconds in times.items():
            cell = cells.setdefault(label, {}).setdefault(int(name.rpartition("_mu")[2]), [])
            cell.append((times[BASELINE] / seconds, 1e6 * seconds / len(z)))
    pileups = sorted(cells[BASELINE])
    yield ["", *(f"{what} at pile-up {mu}" for mu in pileups for what in ("speed", "µs"))]
    for label, row in cells.items():
        columns = (column for mu in pileups for column in zip(*row[mu], strict=True))
        yield [label, *(f"{min(column):.1f} to {max(column):.1f}" for column in columns)]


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
    function, sample = build_baseline(scratch), samples.full[["z", "pt"]]
    yield ["speed over the baseline's on the same input", *MODES]
    for case, events in odd_inputs(
        tiled(sample, 1_200_000 * len(sample) // ak.count(sample.z))
    ).items():
        calls = {name: partial(mode, events.z, events.pt) for name, mode in MODES.items()}
        times = race(calls | {BASELINE: baseline_call(function, events, 1)}, 5, time.process_time)
        yield [case, *(f"{times[BASELINE] / times[name]:.1f}" for name in MODES)]
