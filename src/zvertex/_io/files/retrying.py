"""Try again what may pass, and stop waiting when the run is stopped."""

import random
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from zvertex._base import checks
from zvertex._base.errors import DataError, ZvertexError

DEFAULT_RETRIES, DEFAULT_TIMEOUT = 5, 60.0
_FIRST_WAIT, _LONGEST_WAIT, _LONGEST_ASKED_WAIT = 0.5, 60.0, 600.0  # seconds
_Result = TypeVar("_Result")
_this_thread = threading.local()


@dataclass(frozen=True)
class RetryPolicy:
    retries: int = DEFAULT_RETRIES
    timeout: float = DEFAULT_TIMEOUT  # seconds

    def __post_init__(self) -> None:
        checks.integer("retries", self.retries, at_least=0)
        checks.number("timeout", self.timeout, above=0)


class TransientError(Exception):
    """A failure that may be over soon. `wait` is how many seconds the server asks for."""

    def __init__(self, cause: str, wait: float = 0.0) -> None:
        super().__init__(cause)
        self.wait = wait


class UnreachableError(DataError):
    """One that has outlasted the retries. Another run may well read the file."""


def stop_with(event: threading.Event) -> None:
    """Make this thread give up its waits once the event is set. Signals reach only the main one."""
    _this_thread.stopped = event


def pause(seconds: float) -> None:
    if getattr(_this_thread, "stopped", threading.Event()).wait(seconds):
        raise ZvertexError("The run was stopped.")


def retrying(attempt: Callable[[], _Result], retry_policy: RetryPolicy) -> _Result:
    n_failed = 0
    while True:
        try:
            return attempt()
        except TransientError as error:
            cause, asked = str(error), error.wait
        if n_failed == retry_policy.retries:
            raise UnreachableError(
                f"{cause}. That may pass, but outlasted {n_failed} "
                f"retr{'y' if n_failed == 1 else 'ies'}. Run again with --resume, or raise "
                "--retries or --timeout."
            )
        # At random within each step, so that a thousand jobs do not come back at once.
        step = min(_FIRST_WAIT * 2 ** min(n_failed, 20), _LONGEST_WAIT)
        pause(max(step * random.SystemRandom().uniform(1, 1.5), min(asked, _LONGEST_ASKED_WAIT)))
        n_failed += 1
