"""Fill the compile cache, by making the methods call every kernel with every type of argument.

numba fixes its target when it is imported, so each kind of processor gets a process of its own:
`python -m zvertex._cli.precompile FOLDER LABEL METHOD...`.
"""

import contextlib
import itertools
import os
import subprocess
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import awkward as ak
import numpy as np

from zvertex._arrays.quantities import FOR_FINDERS, QUANTITIES, Per, names_per
from zvertex._arrays.samples import as_floats
from zvertex._arrays.tracks import Tracks
from zvertex._base.errors import UsageError, ZvertexError, ZvertexWarning
from zvertex._evaluate.calibrate.calibrate import calibrate
from zvertex._evaluate.compare.compare import compare
from zvertex._evaluate.toy import simulate
from zvertex._evaluate.tune.tune import tune
from zvertex._finders.beam import beam_tracks
from zvertex._finders.find import find_in
from zvertex._finders.finder import Finder
from zvertex._finders.method import Method
from zvertex._finders.parameters import Settings
from zvertex._finders.registry import DEFAULT_METHOD, all_methods, method_named
from zvertex._jit import HAS_OWN_CACHE, IS_PLAIN
from zvertex._jit.cache import KernelCache
from zvertex._jit.fallback import REMEDY
from zvertex._kernels.beam import fit_positions
from zvertex._kernels.unpack import drop_headers, join_planes
from zvertex._kernels.vertex_fit.width import finding_widths

_TYPES = (np.float32, np.float64)
_TRUTH = ("truth", *names_per(Per.VERTEX))


def fill_cache(methods: Sequence[str], *, portable: bool) -> tuple[Path, list[str]]:
    """Returns the folder, and what its kernels run on."""
    if IS_PLAIN:
        raise UsageError("NUMBA_DISABLE_JIT is set, so nothing can be compiled. Unset it.")
    if not HAS_OWN_CACHE:
        raise ZvertexError(f"With this numba, kernels compile on first use only. {REMEDY}")
    from zvertex._jit import cache

    folder = _writable_folder(cache.lasting_folders())
    targets: dict[str, dict[str, str]] = {"this processor": {}}
    if portable:
        targets = {
            cache.PORTABLE[name].label: {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": ""}
            for name in cache.portable_targets_here()
        }
    with contextlib.ExitStack() as stack:
        workers = {}
        for label, environment in targets.items():
            command = [sys.executable, "-P", "-m", __name__, str(folder), label]
            worker = subprocess.Popen([*command, *methods], env=os.environ | environment)
            workers[label] = stack.enter_context(worker)
            stack.callback(worker.terminate)
        for label, worker in workers.items():
            if worker.wait():
                raise ZvertexError(
                    f"{folder}: compiling for {label} stopped with status {worker.returncode}. "
                    "Check the free space and memory, and run again; what is done is kept."
                )
    return folder, list(targets)


def _writable_folder(folders: Sequence[Path]) -> Path:
    for folder in folders:
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK | os.X_OK):
                return folder
    raise ZvertexError(
        f"Kernels cannot be written to {' or '.join(map(str, folders))}. Set NUMBA_CACHE_DIR to a "
        "folder that you may write to, here and in the jobs."
    )


def exercise_readers() -> None:
    """Only branches of vectors and split pages, as ROOT writes them, reach these kernels."""
    data = np.frombuffer(bytes(4), np.uint8)
    drop_headers(data, np.array([0, 4], np.int64), 0, np.empty(4, np.uint8))
    join_planes(data, 0, np.empty(1, np.uint32))


def exercise_beam_check() -> None:
    """Only many events with large vertices, and a wide beam, reach these kernels."""
    none = as_floats(np.empty(0, np.float32))
    finding_widths(np.zeros(1, np.int64), none, none, 1.0, np.empty(0))
    for kind in _TYPES:
        tracks = Tracks(np.zeros(1, np.int64), np.empty(0, kind), np.empty(0, kind))
        fit_positions(tracks.offsets, beam_tracks(tracks), np.empty((3, 0)))


def exercise_calibration() -> None:
    toy = _tiny_events()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ZvertexWarning)
        for kind in _TYPES:
            events = ak.values_astype(toy, kind)
            wide = {DEFAULT_METHOD: {"beam_width": 0.01}}  # as larger samples would measure it
            compare(events, methods=[DEFAULT_METHOD], config=calibrate(events, config=wide))


def exercise(method: Method) -> None:
    toy = _tiny_events()
    scan = {"min_pt": [0.0]} | {p.name: [p.default] for p in method.parameters if p.scan}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ZvertexWarning)
        for z_type, pt_type in itertools.product(_TYPES, repeat=2):
            given = {name: _column(toy, name) for name in ("z", *_TRUTH, *FOR_FINDERS)}
            given = {name: ak.values_astype(values, z_type) for name, values in given.items()}
            given["pt"] = ak.values_astype(toy.pt, pt_type)
            essential = {name: given[name] for name in ("z", "pt")}
            for settings, columns in itertools.product(_variants(method), (given, essential)):
                find_in(Finder(method.name, settings), columns, method.extras, 1)
            # Moving tracks to a beam makes their z float64.
            for columns in (given, essential | {name: given[name] for name in _TRUTH}):
                events = ak.zip(columns, depth_limit=1)
                compare(events, methods=[method.name])
                tune(events, methods=[method.name], scan=None if method.learner else scan)


def _tiny_events() -> ak.Array:
    toy = simulate(5, pileup=0)
    fields = {name: toy[name][:, :6] if toy[name].ndim == 2 else toy[name] for name in toy.fields}
    return ak.zip(fields, depth_limit=1)


def _column(toy: ak.Array, name: str) -> ak.Array:
    if name in toy.fields:
        return toy[name]
    like = {Per.TRACK: toy.z, Per.VERTEX: toy.true_vertex_z}.get(QUANTITIES[name].per, toy.truth)
    return ak.full_like(like, 0.01)


def _variants(method: Method) -> list[Settings]:
    """With a least pT, weights are worked out in float64; without, pT may serve as it is."""
    axes = {p.name: values for p in method.parameters if (values := tuple(p.own_kernels()))}
    axes["min_pt"] = (0.0, 0.1)
    return [
        method.complete(dict(zip(axes, values, strict=True)))
        for values in itertools.product(*axes.values())
    ]


def main(folder: str, label: str, *methods: str) -> None:
    KernelCache.being_filled = Path(folder)
    try:
        exercise_readers()
        exercise_beam_check()
        if all(method.name in methods for method in all_methods() if "z_err" in method.columns):
            exercise_calibration()  # it runs each method that gives errors
        for name in methods:
            exercise(method_named(name))
            print(f"zvertex: {name} is compiled for {label}", file=sys.stderr, flush=True)
    except OSError as error:
        sys.exit(f"zvertex: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main(*sys.argv[1:])
