"""The disk cache of compiled kernels.

numba's own `cache=True` fails at import when no folder is writable, misses edits to callees in
other files, and numbers its data files, so that two processes compiling different signatures at
once can swap them. Here an entry is one file, named by a digest of all that shaped its code.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from zvertex._kernels.fingerprint import fingerprint

_SOURCES = Path(__file__).parent
_FORMAT = 2  # of an entry
_CHECKSUM_BYTES = 32
_log = logging.getLogger("zvertex.compile")


def _tools() -> tuple[object, ...]:
    versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
    flags = (numba.config.BOUNDSCHECK, numba.config.OPT, numba.config.LOOP_VECTORIZE)
    return _FORMAT, versions, repr(flags)


def _folders() -> Iterator[Path]:
    """Where entries may lie, in order of preference."""
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR) / "zvertex"
    else:
        yield _SOURCES / "__pycache__"
        user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
        if user_cache.is_absolute():
            yield user_cache / "zvertex"
    if hasattr(os, "getuid"):
        with contextlib.suppress(OSError):
            scratch = Path(tempfile.gettempdir()) / f"zvertex-kernels-{os.getuid()}"
            scratch.mkdir(mode=0o700, exist_ok=True)
            # Entries are executable code, so the folder must be ours alone.
            status = scratch.lstat()
            if status.st_uid == os.getuid() and not status.st_mode & 0o077:
                yield scratch


class KernelCache(NullCache):  # type: ignore[misc]
    """Stands in for numba's cache on one kernel."""

    def __init__(self, kernel: Any) -> None:
        self._kernel, self._name = kernel, kernel.__name__

    @functools.cached_property
    def _code(self) -> str:
        """Taken at the first call, since a kernel may stand above its steps in the module."""
        return fingerprint(self._kernel, _tools())

    def _file_name(self, signature: Any, codegen: Any) -> str:
        digest = fingerprint(self._code, signature, codegen.magic_tuple())
        return f"{self._name}-{digest[:24]}.kernel"

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        # All that finished code needs. numba's own cache also loads its whole compiler, which
        # takes longer than a small file does.
        rtsys.initialize(target_context)
        file_name = self._file_name(signature, target_context.codegen())
        for folder in _folders():
            with contextlib.suppress(OSError):
                stored = (folder / file_name).read_bytes()
                checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                if hashlib.sha256(payload).digest() == checksum:
                    return CompileResult._rebuild(target_context, *pickle.loads(payload))
        _log.info("compiling %s for this machine; later runs reuse it", self._name)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        payload = dumps(compiled._reduce())
        for folder in _folders():
            path = folder / self._file_name(signature, compiled.codegen)
            partial = path.with_suffix(f".{os.urandom(8).hex()}")
            try:
                folder.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(hashlib.sha256(payload).digest() + payload)
                partial.replace(path)
                return
            except OSError:
                with contextlib.suppress(OSError):
                    partial.unlink()
