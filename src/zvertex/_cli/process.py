"""Settings for a process that runs only the command line. The library never touches them."""

import contextlib
import ctypes
import gc
import os
import sys
from typing import NoReturn

from zvertex._cli.main import INTERRUPTED, main

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h


def prepare() -> None:
    # The libraries create lasting objects by the hundred thousand. Sweeping them again and again
    # while importing, and once more on exit, would take a third of a short run.
    gc.set_threshold(20_000)
    # Nothing here needs BLAS, whose threads would start and spin on every core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ["_ZVERTEX_COMMAND_LINE"] = "1"  # _jit then loads no extensions of numba
    # XRootD's client would wait two minutes before it reconnects, and then give a server up for
    # half an hour. The retries are ours to time.
    for name, seconds in {
        "CONNECTIONWINDOW": 10,
        "STREAMERRORWINDOW": 0,
        "TIMEOUTRESOLUTION": 1,
    }.items():
        os.environ.setdefault(f"XRD_{name}", str(seconds))
    _reuse_freed_memory()


def run_and_exit() -> NoReturn:
    prepare()
    status = main()
    if status == INTERRUPTED:  # without waiting for a thread that is stuck or compiling
        sys.stderr.flush()
        os._exit(status)
    gc.freeze()
    sys.exit(status)


def _reuse_freed_memory() -> None:
    """glibc would return each chunk's arrays to the system, to be faulted in anew for the next."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError, AttributeError):
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_MMAP_THRESHOLD, 32 << 20)
            mallopt(_M_TRIM_THRESHOLD, 64 << 20)
