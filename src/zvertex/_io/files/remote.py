"""A file behind a URL, read through fsspec with time-outs and retries."""

import asyncio
import concurrent.futures
import contextlib
import datetime
import email.utils
import re
import ssl
import time
from collections.abc import Awaitable, Callable, Iterator, Sequence
from http import HTTPStatus
from typing import Any

import fsspec
import fsspec.asyn

from zvertex._base.errors import DataError, ZvertexError, import_extra
from zvertex._base.urls import without_secrets
from zvertex._io.files.retrying import RetryPolicy, TransientError, pause, retrying
from zvertex._io.files.storage import Range, Storage, changed, damaged, truncated

_EXTRAS = {"http": ("aiohttp", "http"), "root": ("fsspec_xrootd", "xrootd")}
_AT_ONCE = 8  # requests in flight for one read
_LONGEST_REQUEST = 16 << 20  # bytes, so that a failure repeats little
_POLL_SECONDS = 0.1
# What file systems call the thing that changes with a file, the better ones first.
_VERSION_KEYS = ("ETag", "etag", "generation", "mtime", "LastModified", "last_modified", "created")
_NOT_FOUND = "there is no such file on the server, so it was not retried. Check the URL."
_FORBIDDEN = "the server refuses access ({}), so it was not retried. Check the token or proxy."
# fsspec-xrootd passes on only the text of XRootD's status.
_XROOTD_NOT_FOUND = re.compile(r"\[(3011|3016)\]")
_XROOTD_FORBIDDEN = re.compile(r"\[(3010|3030)\]|Auth failed")


def remote_storage(url: str, retry_policy: RetryPolicy) -> Storage:
    scheme = url.partition("://")[0].lower()
    if extra := _EXTRAS.get(scheme.removesuffix("s")):
        import_extra(*extra, f"Reading {scheme}:// URLs")
    if scheme in ("http", "https"):
        from zvertex._io.files.http import HttpStorage

        return HttpStorage(url, retry_policy)
    return RemoteStorage(url, retry_policy)


def _file_system(url: str, **options: Any) -> tuple[Any, str]:
    if "::" in url.partition("?")[0] or "::" not in url:
        system, path = fsspec.core.url_to_fs(url, **options)
        return system, path
    # fsspec would take the "::" in the query for a chain of file systems.
    system, _ = fsspec.core.url_to_fs(url.replace("::", "%3A%3A"), **options)
    return system, system._strip_protocol(url)


@contextlib.contextmanager
def classified(url: str) -> Iterator[None]:
    """Turn whatever a file system raises into a TransientError or a DataError."""
    try:
        yield
    except (TransientError, ZvertexError, MemoryError):
        raise
    except Exception as error:  # every file system has its own
        text = without_secrets(" ".join(str(error).split()), url)[:200].rstrip(".")
        if isinstance(error, FileNotFoundError) or _XROOTD_NOT_FOUND.search(text):
            raise DataError(_NOT_FOUND) from None
        if isinstance(error, PermissionError) or _XROOTD_FORBIDDEN.search(text):
            raise DataError(_FORBIDDEN.format(text)) from None
        if isinstance(error, TimeoutError):
            raise TransientError("the server did not answer in time") from None
        of_transport = any(
            k.__name__ in ("ClientConnectionError", "ClientPayloadError")
            for k in type(error).__mro__
        )
        cause = f"{type(error).__name__}: {text}"
        if (of_transport or isinstance(error, OSError)) and not isinstance(
            error, ssl.CertificateError
        ):
            raise TransientError(f"the transfer failed ({cause})") from None
        raise DataError(
            f"cannot reach it ({cause}), and it was not retried. Check the URL."
        ) from None


class RemoteStorage(Storage):
    def __init__(self, url: str, retry_policy: RetryPolicy) -> None:
        self.address, self._retry_policy = url, retry_policy
        self._size: int | None = None
        self._first: tuple[int, str] | None = None
        self._system: Any = None
        self._has_failed = False

    def _connect(self) -> None:
        if self._system is None:
            # After a failure, not the shared instance, which may hold a dead handle.
            fresh = {"skip_instance_cache": True} if self._has_failed else {}
            self._system, self._path = _file_system(self.address, **fresh)

    def _patiently(self, request: Callable[[], Awaitable[Any]]) -> Any:
        def attempt() -> Any:
            try:
                with classified(self.address):
                    self._connect()
                    return _awaited(request())
            except TransientError:
                self._on_failure()
                raise

        return retrying(attempt, self._retry_policy)

    def _on_failure(self) -> None:
        self._system, self._has_failed = None, True

    async def _call(self, name: str, *arguments: Any) -> Any:
        if getattr(self._system, "async_impl", False):
            call = getattr(self._system, f"_{name}")(self._path, *arguments)
        else:
            call = asyncio.to_thread(getattr(self._system, name), self._path, *arguments)
        return await asyncio.wait_for(call, self._retry_policy.timeout)

    async def _ask_stamp(self) -> tuple[int, str]:
        self._system.invalidate_cache()
        info = await self._call("info")
        return int(info["size"]), next((str(info[k]) for k in _VERSION_KEYS if info.get(k)), "")

    async def _fetch(self, start: int, stop: int) -> bytes:
        return bytes(await self._call("cat_file", start, stop))

    def _size_and_stamp(self) -> tuple[int, str]:
        first: tuple[int, str] = self._first or self._patiently(self._ask_stamp)
        self._first, self._size = first, first[0]
        return first

    @property
    def size(self) -> int:
        return self._size_and_stamp()[0]

    @property
    def stamp(self) -> str:
        return self._size_and_stamp()[1]

    def confirm_unchanged(self) -> None:
        if self._size_and_stamp() != self._patiently(self._ask_stamp):
            raise changed()

    def read_many(self, ranges: Sequence[Range]) -> list[bytes]:
        if (end := max((stop for _, stop in ranges), default=0)) > self.size:
            raise truncated(self.size, end)
        if any(not 0 <= start <= stop for start, stop in ranges):
            raise damaged("a record lies outside the file")
        pieces = [
            [(at, min(at + _LONGEST_REQUEST, stop)) for at in range(start, stop, _LONGEST_REQUEST)]
            for start, stop in ranges
        ]
        wanted = list(dict.fromkeys(piece for of_range in pieces for piece in of_range))
        got: dict[Range, bytes] = {}
        # In groups, so that the retries are counted afresh as long as there is progress.
        for first in range(0, len(wanted), _AT_ONCE):
            group = wanted[first : first + _AT_ONCE]
            self._patiently(lambda group=group: self._fetch_missing(group, got))  # type: ignore[misc]
        return [b"".join(got[piece] for piece in of_range) for of_range in pieces]

    async def _fetch_missing(self, pieces: list[Range], got: dict[Range, bytes]) -> None:
        async def fetch(start: int, stop: int) -> None:
            if len(data := await self._fetch(start, stop)) != stop - start:
                raise TransientError(f"the server sent {len(data)} of {stop - start} bytes")
            got[start, stop] = data

        missing = (fetch(*piece) for piece in pieces if piece not in got)
        errors = [e for e in await asyncio.gather(*missing, return_exceptions=True) if e]
        if errors:
            raise max(errors, key=lambda error: getattr(error, "wait", float("inf")))


def _awaited(coroutine: Any) -> Any:
    future = asyncio.run_coroutine_threadsafe(coroutine, fsspec.asyn.get_loop())
    try:
        while not concurrent.futures.wait([future], _POLL_SECONDS).done:
            pause(0)
        return future.result()
    finally:
        future.cancel()


def check_status(status: int, retry_after: str) -> None:
    if status < 300:
        return
    answer = f"HTTP {status}"
    if status >= 500 or status in (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS):
        raise TransientError(f"the server answered {answer}", _seconds(retry_after))
    if status in (HTTPStatus.NOT_FOUND, HTTPStatus.GONE):
        raise DataError(_NOT_FOUND.replace("server,", f"server ({answer}),"))
    if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
        raise DataError(_FORBIDDEN.format(answer))
    raise DataError(f"the server answered {answer}, so it was not retried. Check the URL.")


def _seconds(retry_after: str) -> float:
    """The header is a number of seconds or a date."""
    if re.fullmatch(r"[0-9]+(\.[0-9]*)?", retry_after.strip()):
        return float(retry_after)
    with contextlib.suppress(ValueError):
        date = email.utils.parsedate_to_datetime(retry_after)
        return date.replace(tzinfo=date.tzinfo or datetime.UTC).timestamp() - time.time()
    return 0.0
