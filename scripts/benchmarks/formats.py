"""`find` on files of each format, against RDataFrame and against uproot alone. It needs ROOT."""

import json
import os
import subprocess
import sys
from pathlib import Path

from benchmarks.files import write

N_EVENTS, ROUNDS = 200_000, 4
FORMATS = {"zlib": ("kZLIB", 1), "zstd": ("kZSTD", 5), "lz4": ("kLZ4", 4), "RNTuple": ("kZSTD", 5)}
# ROOT writes the files, so that baskets, clusters and pages have their usual sizes.
CONVERT = """
import sys, ROOT
source, target, algorithm, level = sys.argv[1:]
options = ROOT.RDF.RSnapshotOptions()
options.fCompressionAlgorithm = getattr(ROOT.RCompressionSetting.EAlgorithm, algorithm)
options.fCompressionLevel = int(level)
kinds = ROOT.RDF.ESnapshotOutputFormat
options.fOutputFormat = kinds.kRNTuple if "RNTuple" in target else kinds.kTTree
columns = ["ntrack", "track_z", "track_pt", "track_z_err", "true_z"]
ROOT.RDataFrame("events", source).Snapshot("events", target, columns, options)
"""
# Like the baseline, each prints the seconds that its work takes after start-up.
BARE = """
import sys, time, awkward, uproot
began = time.perf_counter()
for chunk in uproot.open(sys.argv[1])["events"].iterate(["track_z", "track_pt"]):
    pass
print(time.perf_counter() - began)
"""
FIND = """
import sys, time
from zvertex._cli import process
from zvertex._cli.main import main
process.prepare()
path, output, workers, method = sys.argv[1:]
command = ["find", path, "-o", output, "--force", "--method", method, "--workers", workers]
main([*command, "--entries", ":10"])
began = time.perf_counter()
main(command)
print(time.perf_counter() - began)
"""


def run(scratch, *arguments, one_core=False):
    """The last line that it prints, and the seconds of the whole process."""
    cores = sorted(os.sched_getaffinity(0))[: 1 if one_core else 2]
    began = os.times().elapsed
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        check=True,
        capture_output=True,
        text=True,
        cwd=scratch,
        preexec_fn=lambda: os.sched_setaffinity(0, cores),
    )
    return (done.stdout.splitlines() or [""])[-1], os.times().elapsed - began


def written(samples, scratch):
    source = write(samples.by_size[170], N_EVENTS, scratch)
    for name, (algorithm, level) in FORMATS.items():
        run(scratch, "-c", CONVERT, source, scratch / f"{name}.root", algorithm, level)
    source.unlink()


def best_times(path, scratch):
    output, baseline = scratch / "out.root", Path(__file__).with_name("rdataframe_baseline.py")
    commands = {
        "one": ["-c", FIND, path, output, 1, "fsmw"],
        "one on two cores": ["-c", FIND, path, output, 1, "fsmw"],
        "two": ["-c", FIND, path, output, 2, "fsmw"],
        "bare": ["-c", BARE, path],
        "frame": [baseline, path, output],
    }
    best = {}
    for _ in range(ROUNDS):  # in turns, so that a slow spell hits them all
        for name, command in commands.items():
            line, whole = run(scratch, *command, one_core="two" not in name)
            work = json.loads(line)["loop"] if name == "frame" else float(line)
            for key, seconds in ((name, work), (f"whole {name}", whole)):
                best[key] = min(best.get(key, seconds), seconds)
    return best


def against_rdataframe(samples, scratch):
    written(samples, scratch)
    times = [best_times(scratch / f"{name}.root", scratch) for name in FORMATS]
    yield [f"`find --method fsmw`, {N_EVENTS:,} events", *FORMATS]
    yield ["its time", *(f"{t['one']:.2f} s" for t in times)]
    for label, above, below in (
        ("speed over RDataFrame's", "frame", "one"),
        ("the same with start-up", "whole frame", "whole one"),
        ("time over a bare uproot read", "one", "bare"),
        ("speed of two workers on two cores over one on one", "one", "two"),
        ("the same over one worker that also has both cores", "one on two cores", "two"),
    ):
        yield [label, *(f"{t[above] / t[below]:.2f}" for t in times)]
