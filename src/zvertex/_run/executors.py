"""One way to run calls in order, on local threads, on Dask, or on any executor."""

import contextlib
import functools
import itertools
import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from zvertex._base.errors import DataError, ZvertexError, import_extra
from zvertex._io.files.retrying import stop_with
from zvertex._run.options import RunOptions

_Result = TypeVar("_Result")
_CONNECT_SECONDS, _RECOUNT_SECONDS = 15, 0.5
_BEFORE_ANY_RESULT, _BACKLOG, _BACKLOG_PER_SLOT = 16, 128, 32
_RESULT_BYTES_PER_SLOT = 200_000_000
_log = logging.getLogger("zvertex")


@dataclass(frozen=True)
class Runner:
    submit: Callable[..., Any]
    n_slots: Callable[[], int]  # asked again and again, since a cluster may grow
    may_grow: bool = False

    def in_order(
        self,
        calls: Iterable[Callable[[], _Result]],
        salvage: Callable[[int, _Result], object] | None = None,
    ) -> Generator[_Result | DataError, None, None]:
        """Each call's result, or the fault in its data.

        If the run ends early, `salvage` gets the place and the result of those finished ahead.
        """
        flying: deque[tuple[int, Any]] = deque()
        largest = 0  # of the results so far, in bytes
        try:
            for place, call in enumerate(calls):
                with _explained():
                    flying.append((place, self.submit(_attempt, call)))
                while len(flying) >= self._window(largest):
                    outcome = _outcome(flying[0][1])
                    flying.popleft()
                    largest = max(largest, _size_of(outcome))
                    yield outcome
            while flying:
                outcome = _outcome(flying[0][1])
                flying.popleft()
                yield outcome
        finally:
            for place, future in flying:
                with contextlib.suppress(Exception, CancelledError):
                    if not future.done():
                        future.cancel()
                    elif salvage and not isinstance(outcome := future.result(), DataError):
                        salvage(place, outcome)

    def _window(self, largest: int) -> int:
        """How many calls may be in flight.

        An adaptive cluster sizes itself by the calls that it sees. Those that wait cost nothing,
        but their results lie on the workers until their turn, so the number is bounded by bytes.
        """
        n_slots = self.n_slots()
        if not self.may_grow:
            return 2 * n_slots
        if not largest:
            return 2 * n_slots + _BEFORE_ANY_RESULT
        affordable = _RESULT_BYTES_PER_SLOT * n_slots // largest
        return max(2 * n_slots, min(affordable, _BACKLOG + _BACKLOG_PER_SLOT * n_slots))


def _size_of(outcome: object) -> int:
    columns: Iterable[Any] = outcome.values() if isinstance(outcome, dict) else ()
    return 1 + sum(getattr(column, "values", column).nbytes for column in columns)


def _attempt(call: Callable[[], _Result]) -> _Result | DataError:
    try:
        return call()
    except DataError as error:
        return type(error)(str(error))  # without the traceback, which holds on to the arrays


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
        stopped, is_patient = threading.Event(), True
        pool = ThreadPoolExecutor(options.n_workers, "zvertex", stop_with, (stopped,))
        try:
            yield Runner(pool.submit, lambda: options.n_workers)
        except KeyboardInterrupt:
            is_patient = False  # a thread may be compiling, or stuck on a dead mount
            raise
        finally:
            stopped.set()
            pool.shutdown(wait=is_patient, cancel_futures=True)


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
    @functools.lru_cache(maxsize=1)
    def n_threads(_moment: float) -> int:
        with _explained():
            return int(sum(client.nthreads().values()))

    def n_slots() -> int:
        return max(n_threads(time.monotonic() // _RECOUNT_SECONDS), 1)

    if not n_threads(-1):
        _log.info("the Dask cluster has no workers yet; waiting for them")
    turns = itertools.count()  # results are taken in order, so earlier calls go first
    return Runner(
        lambda *call: client.submit(*call, pure=False, priority=-next(turns)), n_slots, True
    )
