"""Every figure of docs/performance.md, as ratios measured side by side in one run.

It needs a C++ compiler, ROOT for the formats, Linux for the memory figures, and 5 GB in
the temporary folder.
"""

import argparse
import platform
import tempfile
import warnings
from pathlib import Path
from types import SimpleNamespace

import numba
import numpy as np
from benchmarks import comparing, estimators, files, formats, kernels, loops
from samples import load

import zvertex

SECTIONS = {
    "kernels": kernels.against_baseline,
    "loops": loops.in_python,
    "define": loops.in_rdataframe,
    "threads": kernels.two_threads,
    "cliffs": kernels.cliffs,
    "estimators": estimators.against_sorting,
    "formats": formats.against_rdataframe,
    "multivertex": files.all_vertices,
    "files": files.tuning_and_start_up,
    "memory": files.memory,
    "compare": comparing.memory,
}


def processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    data = Path(__file__).parent.parent / "data"
    parser.add_argument("folder", nargs="?", default=data, help="of the samples (default: data/)")
    parser.add_argument(
        "--processes", type=Path, default=data, help="the flat samples of scripts/events"
    )
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    arguments = parser.parse_args()
    paths = sorted(arguments.processes.glob("*_mu*0.root"))
    processes = {path.stem: zvertex.read(path) for path in paths if "mu20." not in path.name}
    samples = SimpleNamespace(
        by_size={
            170: load(arguments.folder, "ttbar_mu20"),
            1200: load(arguments.folder, "ttbar_mu200"),
        },
        by_process=processes,
        full=processes["vbfhinv_mu60"],
    )
    versions = (
        f"Python {platform.python_version()}, numba {numba.__version__}, numpy {np.__version__}"
    )
    print(f"{processor()}; {versions}")
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.only:
            header, *rows = SECTIONS[name](samples, Path(scratch))
            print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
            for row in rows:
                print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", zvertex.ZvertexWarning)
    main()
