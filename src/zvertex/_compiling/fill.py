"""Run a process for each kind of processor, since numba fixes its target when it is imported."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from zvertex._errors import UsageError, ZvertexError
from zvertex._jit import HAS_OWN_CACHE, IS_PLAIN
from zvertex._jit.fallback import REMEDY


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
            command = [sys.executable, "-P", "-m", f"{__package__}.worker", str(folder), label]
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
