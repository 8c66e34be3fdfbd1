"""One way to run calls in order, on local threads, on Dask, or on any executor."""

import contextlib
import logging
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from zvertex._batch.keywords import RunOptions
from zvertex._errors import DataError, ZvertexError, import_extra

_Result = TypeVar("_Result")
_CONNECT_SECONDS = 15
_log = logging.getLogger("zvertex")


@dataclass(frozen=True)
class Runner:
    submit: Callable[..., Any]
    n_slots: Callable[[], int]  # asked again and again, since a cluster may grow

    def in_order(
        self, calls: Iterable[Callable[[], _Result]]
    ) -> Generator[_Result | DataError, None, None]:
        """Each call's result, or the fault in its data. Two calls per slot are in flight."""
        flying: deque[Any] = deque()
        try:
            for call in calls:
                with _explained():
                    flying.append(self.submit(_attempt, call))
                while len(flying) >= 2 * self.n_slots():
                    yield _outcome(flying.popleft())
            while flying:
                yield _outcome(flying.popleft())
        finally:
            for future in flying:
                with contextlib.suppress(Exception):
                    future.cancel()


def _attempt(call: Callable[[], _Result]) -> _Result | DataError:
    try:
        return call()
    except DataError as error:
        return DataError(str(error))  # without the traceback, which holds on to the arrays


def _outcome(future: Any) -> Any:
    with _explained():
        return future.result()


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (ZvertexError, MemoryError):
        raise
    except (Exception, CancelledError) as error:
        guard = ' A script with a process pool needs `if __name__ == "__main__":`.'
        raise ZvertexError(
            f"A worker failed ({type(error).__name__}: {error}). Check that the workers are up, "
            "with enough memory and the same zvertex, then run again with --resume."
            + (guard if isinstance(error, BrokenExecutor) else "")
        ) from error


@contextlib.contextmanager
def runner_for(options: RunOptions) -> Iterator[Runner]:
    if options.scheduler is not None:
        with _connect(options.scheduler) as client:
            yield _on_dask(client)
    elif hasattr(options.executor, "nthreads"):
        yield _on_dask(options.executor)
    elif options.executor is not None:
        yield Runner(options.executor.submit, lambda: options.n_workers)
    else:
        # Threads suffice: the kernels and the decompressors all release the GIL.
        pool = ThreadPoolExecutor(options.n_workers, thread_name_prefix="zvertex")
        try:
            yield Runner(pool.submit, lambda: options.n_workers)
        finally:
            pool.shutdown(cancel_futures=True)


def _connect(address: str) -> Any:
    distributed = import_extra("distributed", "dask", "--scheduler")
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ZvertexError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from None


def _on_dask(client: Any) -> Runner:
    def n_slots() -> int:
        with _explained():
            return int(sum(client.nthreads().values()))

    if not n_slots():
        _log.info("the Dask cluster has no workers yet; waiting for them")
    return Runner(lambda *call: client.submit(*call, pure=False), lambda: max(n_slots(), 1))
