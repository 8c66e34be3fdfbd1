"""Output files that appear whole or not at all, and never take another file's place unasked."""

import contextlib
import glob
import json
import math
import os
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import Enum, auto
from pathlib import Path
from typing import Any

from zvertex._base.errors import UsageError, ZvertexError

PathLike = str | os.PathLike[str]
_LONGEST_STEM = 200  # bytes, which leaves room for an ending within the usual 255
_ABANDONED_AFTER = 7 * 24 * 3600  # seconds, where locks cannot tell


class Lock(Enum):
    """Tell a run that is still alive from what a killed one has left behind."""

    OURS = auto()
    TAKEN = auto()
    UNSUPPORTED = auto()  # by the system, or by a network file system


@contextlib.contextmanager
def locking(path: Path) -> Iterator[Lock]:
    """Of a file or folder that exists. The system releases it however the process ends."""
    with contextlib.ExitStack() as stack:
        try:
            import fcntl

            handle = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
            stack.callback(os.close, handle)
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            stack.callback(fcntl.flock, handle, fcntl.LOCK_UN)  # a forked child shares the handle
            state = Lock.OURS
        except BlockingIOError:
            state = Lock.TAKEN
        except (ImportError, OSError):
            state = Lock.UNSUPPORTED
        yield state


def check_output(path: PathLike, *, force: bool, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse before the work starts, rather than after it."""
    if "://" in os.fspath(path):
        raise UsageError(f"{path}: outputs must be local files. Write locally, then copy.")
    target = Path(os.path.realpath(path))
    if os.fspath(path).endswith(os.sep) or (os.path.exists(target) and not target.is_file()):
        raise UsageError(f"{path} is a folder or a device. Give the name of a file to write.")
    if os.path.exists(target):
        for source in inputs:
            if os.path.exists(source) and os.path.samefile(source, target):
                raise UsageError(
                    f"{path} is also an input. Choose another name, outside the inputs."
                )
        if not force:
            raise _exists(path)
    if not os.path.isdir(target.parent):
        raise UsageError(f"{path}: the folder {target.parent} does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK | os.X_OK):
        raise ZvertexError(f"{path}: the folder {target.parent} is not writable. Choose another.")


def check_folder(path: PathLike) -> None:
    """For outputs. It is made if it is not there."""
    if "://" in os.fspath(path):
        raise UsageError(f"{path}: outputs must be local files. Write locally, then copy.")
    if os.path.lexists(path) and not os.path.isdir(path):
        raise UsageError(f"{path} is a file. Give a folder to write the outputs in.")
    with writing(path):
        os.makedirs(path, exist_ok=True)


def check_outputs(
    paths: Iterable[str | None], *, force: bool, inputs: Sequence[PathLike] = ()
) -> list[str]:
    """Check those that are wanted, and return them."""
    wanted = [path for path in paths if path is not None]
    if len({os.path.realpath(path) for path in wanted}) < len(wanted):
        raise UsageError("Two outputs have the same name. Give each its own.")
    for path in wanted:
        check_output(path, force=force, inputs=inputs)
    return wanted


def _exists(path: PathLike) -> UsageError:
    return UsageError(f"{path} already exists. Choose another name, or replace it with --force.")


def beside(path: PathLike, ending: str) -> Path:
    """A hidden name next to `path`, short enough for any file system."""
    target = Path(os.path.realpath(path))
    return target.with_name(f".{short_enough(target.name)}.{ending}")


def short_enough(name: str) -> str:
    """Its end, in whole characters, since macOS and Windows take no part of one."""
    name = name[-_LONGEST_STEM:]
    while len(os.fsencode(name)) > _LONGEST_STEM:
        name = name[1:]
    return name


@contextlib.contextmanager
def writing(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ZvertexError(
            f"{path}: cannot write: {error.strerror or error}. Free some space or choose another "
            "place; no incomplete file was left under this name."
        ) from None


@contextlib.contextmanager
def atomic_output(path: PathLike, *, force: bool) -> Iterator[Path]:
    """Yield a temporary path, which takes the name `path` once the block has succeeded."""
    check_output(path, force=force)
    target = Path(os.path.realpath(path))
    partial = beside(target, f"{os.urandom(4).hex()}.partial")
    try:
        with writing(path), contextlib.ExitStack() as stack:
            partial.touch()
            stack.enter_context(locking(partial))
            yield partial
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
            if not force and not _link(partial, target):
                raise _exists(path)
            if force or not target.exists():
                partial.replace(target)
        _remove_what_killed_runs_left(target)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _remove_what_killed_runs_left(target: Path) -> None:
    for name in glob.glob(glob.escape(str(beside(target, ""))) + "[0-9a-f]" * 8 + ".partial"):
        with contextlib.suppress(OSError), locking(Path(name)) as lock:
            is_old = time.time() - os.stat(name).st_mtime > _ABANDONED_AFTER
            if lock is Lock.OURS or (lock is Lock.UNSUPPORTED and is_old):
                os.unlink(name)


def _link(partial: Path, target: Path) -> bool:
    """Claim the name if it is still free. Unlike a rename, a link cannot replace a file."""
    try:
        os.link(partial, target)
    except OSError:  # taken, or a file system without links
        return not target.exists()
    return True


def write_text(path: PathLike, text: str, *, force: bool) -> None:
    with atomic_output(path, force=force) as partial:
        partial.write_text(text, encoding="utf-8", errors="backslashreplace")


def strict_json(value: Any, indent: str = "") -> str:
    """JSON with null for NaN and infinity, indented, but with a list of numbers on one line."""
    inner = indent + "  "
    if isinstance(value, Mapping) and value:
        items = (f"{inner}{json.dumps(k)}: {strict_json(v, inner)}" for k, v in value.items())
        return "{\n" + ",\n".join(items) + f"\n{indent}}}"
    if isinstance(value, list | tuple):
        parts = [strict_json(item, inner) for item in value]
        if any(isinstance(item, Mapping | str) for item in value):
            return "[\n" + ",\n".join(inner + part for part in parts) + f"\n{indent}]"
        return f"[{', '.join(parts)}]"
    if isinstance(value, float) and not math.isfinite(value):
        return "null"
    return json.dumps({} if isinstance(value, Mapping) else value)
