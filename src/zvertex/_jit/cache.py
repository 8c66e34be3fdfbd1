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
import platform
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.codegen import get_host_cpu_features
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from zvertex._jit.fallback import if_numba_allows
from zvertex._jit.fingerprint import fingerprint

_SOURCES = Path(__file__).parent
_FORMAT = 3  # of an entry
_CHECKSUM_BYTES = 32
_log = logging.getLogger("zvertex.compile")


def _tools() -> tuple[object, ...]:
    versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
    flags = (numba.config.BOUNDSCHECK, numba.config.OPT, numba.config.LOOP_VECTORIZE)
    return _FORMAT, versions, repr(flags)


class Target(NamedTuple):
    label: str
    needs: str  # the features of a processor that can run it


# What `zvertex compile --portable` makes, by LLVM's names, the faster first.
PORTABLE = {
    "x86-64-v3": Target(
        "any processor with AVX2",
        "avx avx2 bmi bmi2 cx16 f16c fma lzcnt movbe popcnt sahf sse3 sse4.1 sse4.2 ssse3 xsave",
    ),
    "generic": Target(f"any {platform.machine()} processor", ""),
}


def _portable_targets(features: str) -> list[str]:
    has = {feature[1:] for feature in features.split(",") if feature.startswith("+")}
    return [name for name, target in PORTABLE.items() if has.issuperset(target.needs.split())]


def portable_targets_here() -> list[str]:
    return _portable_targets(get_host_cpu_features())


def lasting_folders() -> list[Path]:
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR) / "zvertex"]
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    return [_SOURCES / "__pycache__", *[user_cache / "zvertex"] * user_cache.is_absolute()]


def _folders() -> Iterator[Path]:
    """Where entries may lie, in order of preference."""
    if KernelCache.being_filled:
        yield KernelCache.being_filled
        return
    yield from lasting_folders()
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

    # Set by `zvertex compile`. A kernel then counts only if it is here and for this very target.
    being_filled: ClassVar[Path | None] = None

    def __init__(self, kernel: Any) -> None:
        self._kernel, self._name = kernel, kernel.__name__

    @functools.cached_property
    def _code(self) -> str:
        """Taken at the first call, since a kernel may stand above its steps in the module."""
        return fingerprint(self._kernel, _tools())

    def _file_name(self, signature: Any, target: tuple[str, str, str]) -> str:
        return f"{self._name}-{fingerprint(self._code, signature, target)[:24]}.kernel"

    def load_overload(self, *arguments: Any, **named: Any) -> Any:
        with if_numba_allows():
            return self._load(*arguments, **named)
        return None

    def save_overload(self, *arguments: Any, **named: Any) -> None:
        with if_numba_allows():
            self._save(*arguments, **named)

    def _load(self, signature: Any, target_context: Any) -> Any:
        # All that finished code needs. numba's own cache also loads its whole compiler, which
        # takes longer than a small file does.
        rtsys.initialize(target_context)
        system, _, features = own = target_context.codegen().magic_tuple()
        stand_ins = [] if self.being_filled else _portable_targets(features)
        for target in (own, *((system, name, "") for name in stand_ins)):
            file_name = self._file_name(signature, target)
            for folder in _folders():
                with contextlib.suppress(OSError):
                    stored = (folder / file_name).read_bytes()
                    checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                    if hashlib.sha256(payload).digest() == checksum:
                        return CompileResult._rebuild(target_context, *pickle.loads(payload))
        _log.info("compiling %s for this machine; later runs reuse it", self._name)
        return None

    def _save(self, signature: Any, compiled: Any) -> None:
        payload = dumps(compiled._reduce())
        for folder in _folders():
            path = folder / self._file_name(signature, compiled.codegen.magic_tuple())
            partial = path.with_suffix(f".{os.urandom(8).hex()}")
            try:
                folder.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(hashlib.sha256(payload).digest() + payload)
                partial.replace(path)
                return
            except OSError:
                with contextlib.suppress(OSError):
                    partial.unlink()
                if self.being_filled:
                    raise
