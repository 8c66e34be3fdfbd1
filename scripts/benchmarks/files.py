"""Whole runs on zlib-compressed files, each in a new process."""

import compileall
import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import awkward as ak
import numpy as np
import uproot

import zvertex
from benchmarks.timing import race, tiled

EVENTS_PER_BASKET = 2000
# A child's own high-water mark; getrusage would count this process's memory at the fork.
PEAK_MEMORY = """
import atexit
from zvertex._cli.process import run_and_exit
atexit.register(lambda: print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]))
run_and_exit()
"""


def write(events, n_events, scratch):
    path = scratch / f"{n_events}.root"
    basket = tiled(events, min(n_events, EVENTS_PER_BASKET))
    tracks = ak.zip({name: basket[name] for name in ("z", "pt", "z_err")})
    random = np.random.default_rng(0)
    compression = uproot.ZLIB(1)
    compression.library = "deflate"
    with uproot.recreate(path, compression=compression) as file:
        tree = file.mktree("events", {"track": tracks.type.content, "true_z": "float32"})
        for _ in range(n_events // len(basket)):
            # Exact repeats would compress as real events never do.
            scale = random.uniform(0.999, 1.001, len(basket)).astype(np.float32)
            scaled = ak.zip({name: tracks[name] * scale for name in tracks.fields})
            tree.extend({"track": scaled, "true_z": basket.truth * scale})
    return path


def python(*arguments, **environment):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(
        command, check=True, capture_output=True, text=True, env=os.environ | environment
    )


def tuning_and_start_up(samples, scratch):
    medium, small = (write(samples.by_size[170], n, scratch) for n in (20_000, 250))
    output = scratch / "out.root"
    find = partial(python, "-m", "zvertex", "find", "-o", output, "--force")
    yield ["runs on files", "ratio"]

    one_mode = ("--method", "fsmw", "--workers", 1)

    # In this process, since start-up would flatter tuning.
    for method in ("fsmw", "histmw", "epdfmw"):
        tune = partial(zvertex.tune, medium, methods=[method], workers=1)
        once = partial(zvertex.find_files, medium, output, method=method, workers=1, force=True)
        (curve,) = tune().tuning[method]["curves"].values()
        t, n_trials = race({"tune": tune, "find": once}, 3), len(curve["values"])
        yield [
            f"a `find` pass per trial over `tune`, {method}, {n_trials} trials",
            f"{n_trials * t['find'] / t['tune']:.1f}",
        ]

    t = race(
        {
            "tune": partial(
                python,
                "-m",
                "zvertex",
                "tune",
                medium,
                *one_mode,
                "-o",
                scratch / "t.json",
                "--force",
            ),
            "find": partial(find, medium, *one_mode),
        },
        3,
    )
    n_trials = len(
        zvertex.Config.load(scratch / "t.json").tuning["fsmw"]["curves"]["fraction"]["values"]
    )
    yield [
        "the same for fsmw as commands, start-up included",
        f"{n_trials * t['find'] / t['tune']:.1f}",
    ]

    compileall.compile_dir(Path(zvertex.__file__).parent, quiet=1)  # as pip does on installing
    imports = partial(python, "-c", "import uproot")
    t = race({"find": partial(find, small), "imports": imports}, 9)
    yield [
        "a warm `find` on 250 events over `import uproot`",
        f"{t['find'] / t['imports']:.2f} ({t['find']:.1f} s)",
    ]
    log = python("-X", "importtime", "-m", "zvertex", "--help").stderr
    heavy = [name for name in ("numba", "uproot", "awkward") if f" {name}\n" in log]
    yield ["of numba, uproot and awkward, `--help` imports", ", ".join(heavy) or "none"]
    for method in ("fsmw", "adaptive"):
        began = time.perf_counter()
        notes = find(small, "--method", method, NUMBA_CACHE_DIR=str(scratch / method)).stderr
        kernels = [line.split()[2] for line in notes.splitlines() if "compiling" in line]
        yield [
            f"the first `find --method {method}` ever compiles",
            f"{', '.join(kernels)} ({time.perf_counter() - began:.0f} s)",
        ]
    began = time.perf_counter()
    python("-m", "zvertex", "demo", NUMBA_CACHE_DIR=str(scratch / "demo"))
    yield ["the first `demo` ever", f"{time.perf_counter() - began:.0f} s"]


def all_vertices(samples, scratch):
    """`multivertex` on a file with all track parameters, beside the two things that it must do."""
    names = ("z", "pt", "z_err", "eta", "phi", "d0", "d0_err", "cov_d0_z0", "charge")
    basket = ak.zip({name: samples.full[name][:EVENTS_PER_BASKET] for name in names})
    path, n_baskets = scratch / "full.root", 20_000 // len(basket)
    yield ["`multivertex`'s time over uproot's read plus its own", "signal", "`--all-vertices`"]
    for label, compression in (
        ("zlib", uproot.ZLIB(1)),
        ("zstd", uproot.ZSTD(5)),
        ("lz4", uproot.LZ4(4)),
    ):
        with uproot.recreate(path, compression=compression) as file:
            tree = file.mktree("events", {"track": basket.type.content})
            for _ in range(n_baskets):
                tree.extend({"track": basket})

        def read():
            with uproot.open(path, array_cache=None) as file:
                for _ in file["events"].iterate([f"track_{name}" for name in names]):
                    pass

        events = zvertex.read(path)
        tracks = {name: events[name] for name in names}
        options = {"method": "multivertex", "workers": 1, "force": True}
        on_file = partial(zvertex.find_files, path, scratch / "out.root", **options)
        calls = {
            "read": read,
            "signal": partial(zvertex.find, **tracks, method="multivertex"),
            "all": partial(zvertex.find_all, **tracks),
            "file signal": on_file,
            "file all": partial(on_file, all_vertices=True),
        }
        t = race(calls, 3, time.process_time)
        yield [label, *(f"{t[f'file {k}'] / (t['read'] + t[k]):.2f}" for k in ("signal", "all"))]


def measured(path, scratch, *options):
    """Peak megabytes and seconds of `find` with two workers, once its kernels are compiled."""
    arguments = ["find", path, "-o", scratch / "out.root", "--force", "--workers", 2, *options]
    python("-c", PEAK_MEMORY, *arguments, "--entries", ":10")
    began = time.perf_counter()
    peak = python("-c", PEAK_MEMORY, *arguments).stdout.split()[-1]
    return f"{int(peak) / 1000:.0f} MB, {time.perf_counter() - began:.1f} s"


def memory(_samples, scratch):
    toy, path = zvertex.simulate(EVENTS_PER_BASKET), scratch / "toy.root"
    tracks = ak.zip(
        {name: toy[name] for name in ("z", "pt", "z_err", "eta", "phi", "d0", "d0_err")}
    )
    cases = {
        "`adaptive`": [],
        "`adaptive` with `--z 'offset + track_z'`": [
            "--z",
            "offset + track_z",
            "--z-err",
            "track_z_err",
        ],
        "`multivertex --all-vertices`": ["--method", "multivertex", "--all-vertices"],
    }
    sizes, columns = (100_000, 1_000_000), []
    for n_events in sizes:
        with uproot.recreate(path, compression=None) as file:
            tree = file.mktree("events", {"track": tracks.type.content, "offset": "float32"})
            for _ in range(n_events // len(toy)):
                tree.extend({"track": tracks, "offset": np.zeros(len(toy), np.float32)})
        columns.append([measured(path, scratch, *options) for options in cases.values()])
    yield ["`find`, two workers", *(f"{n:,} events" for n in sizes)]
    yield from ([name, *cells] for name, *cells in zip(cases, *columns, strict=True))
    cells = []
    for n_events in sizes:
        whole = tiled(tracks[["z", "pt"]], n_events)
        with uproot.recreate(path, compression=uproot.LZ4(1)) as file:
            file.mktree("events", {"track": whole.type.content}).extend({"track": whole})
        cells.append(measured(path, scratch, "--method", "fsmw"))
    yield ["`fsmw`, one basket for each branch", *cells]
    path.unlink()
