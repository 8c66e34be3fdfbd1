"""A file behind a URL, read through fsspec with time-outs and retries."""

import asyncio
import concurrent.futures
import contextlib
import email.utils
import re
import ssl
import time
from collections.abc import Awaitable, Callable, Iterator, Sequence
from http import HTTPStatus
from typing import Any

import fsspec
import fsspec.asyn

from zvertex._errors import DataError, ZvertexError, import_extra
from zvertex._files.retrying import PassingError, Patience, pause, retrying
from zvertex._files.storage import Range, Storage, truncated
from zvertex._urls import without_secrets

_EXTRAS = {"http": ("aiohttp", "http"), "root": ("fsspec_xrootd", "xrootd")}
_AT_ONCE = 8  # requests in flight for one read
_LONGEST_REQUEST = 16 << 20  # bytes, so that a failure repeats little
_POLL_SECONDS = 0.1
_NOT_FOUND = "there is no such file on the server, so it was not retried. Check the URL."
_FORBIDDEN = "the server refuses access ({}), so it was not retried. Check the token or proxy."
# fsspec-xrootd passes on only the text of XRootD's status.
_XROOTD_NOT_FOUND = re.compile(r"\[(3011|3016)\]")
_XROOTD_FORBIDDEN = re.compile(r"\[(3010|3030)\]|Auth failed")


def remote_storage(url: str, patience: Patience) -> Storage:
    scheme = url.partition("://")[0].lower()
    if extra := _EXTRAS.get(scheme.removesuffix("s")):
        import_extra(*extra, f"Reading {scheme}:// URLs")
    return (_Http if scheme in ("http", "https") else _Remote)(url, patience)


@contextlib.contextmanager
def classified(url: str) -> Iterator[None]:
    """Turn whatever a file system raises into a PassingError or a DataError."""
    try:
        yield
    except (PassingError, ZvertexError, MemoryError):
        raise
    except Exception as error:  # every file system has its own
        text = without_secrets(" ".join(str(error).split()), url)[:200].rstrip(".")
        if isinstance(error, FileNotFoundError) or _XROOTD_NOT_FOUND.search(text):
            raise DataError(_NOT_FOUND) from None
        if isinstance(error, PermissionError) or _XROOTD_FORBIDDEN.search(text):
            raise DataError(_FORBIDDEN.format(text)) from None
        if isinstance(error, TimeoutError):
            raise PassingError("the server did not answer in time") from None
        of_transport = any(
            k.__name__ in ("ClientConnectionError", "ClientPayloadError")
            for k in type(error).__mro__
        )
        cause = f"{type(error).__name__}: {text}"
        if (of_transport or isinstance(error, OSError)) and not isinstance(
            error, ssl.CertificateError
        ):
            raise PassingError(f"the transfer failed ({cause})") from None
        raise DataError(
            f"cannot reach it ({cause}), and it was not retried. Check the URL."
        ) from None


class _Remote(Storage):
    def __init__(self, url: str, patience: Patience) -> None:
        self._url, self._patience = url, patience
        self._size: int | None = None
        self._system: Any = None
        self._has_failed = False

    def _connect(self) -> None:
        if self._system is None:
            # After a failure, not the shared instance, which may hold a dead handle.
            fresh = {"skip_instance_cache": True} if self._has_failed else {}
            self._system, self._path = fsspec.core.url_to_fs(self._url, **fresh)

    def _patiently(self, request: Callable[[], Awaitable[Any]]) -> Any:
        def attempt() -> Any:
            try:
                with classified(self._url):
                    self._connect()
                    return _awaited(request())
            except PassingError:
                self._on_failure()
                raise

        return retrying(attempt, self._patience)

    def _on_failure(self) -> None:
        self._system, self._has_failed = None, True

    async def _call(self, name: str, *arguments: Any) -> Any:
        if getattr(self._system, "async_impl", False):
            call = getattr(self._system, f"_{name}")(self._path, *arguments)
        else:
            call = asyncio.to_thread(getattr(self._system, name), self._path, *arguments)
        return await asyncio.wait_for(call, self._patience.timeout)

    async def _ask_size(self) -> int:
        return int((await self._call("info"))["size"])

    async def _fetch(self, start: int, stop: int) -> bytes:
        return bytes(await self._call("cat_file", start, stop))

    @property
    def size(self) -> int:
        if self._size is None:
            self._size = self._patiently(self._ask_size)
        assert self._size is not None
        return self._size

    def read_many(self, ranges: Sequence[Range]) -> list[bytes]:
        if (end := max((stop for _, stop in ranges), default=0)) > self.size:
            raise truncated(self.size, end)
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
                raise PassingError(f"the server sent {len(data)} of {stop - start} bytes")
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


class _Http(_Remote):
    """On fsspec's session, so that its configuration counts, but with the statuses in view."""

    _whole: bytes | None = None  # from a server that ignores byte ranges

    def _on_failure(self) -> None:
        """The session drops its dead connections itself."""

    async def _ask_size(self) -> int:
        await self._fetch(0, 4)
        return await super()._ask_size() if self._size is None else self._size

    async def _fetch(self, start: int, stop: int) -> bytes:
        import aiohttp

        if self._whole is not None:
            return self._whole[start:stop]
        options, seconds = dict(self._system.kwargs), self._patience.timeout
        options["headers"] = {**options.get("headers", {}), "Range": f"bytes={start}-{stop - 1}"}
        options["timeout"] = aiohttp.ClientTimeout(sock_connect=seconds, sock_read=seconds)
        session = await self._system.set_session()
        async with session.get(self._system.encode_url(self._path), **options) as answer:
            if answer.status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE and start == 0:
                self._size = 0
                return b""
            _check_status(answer.status, answer.headers.get("Retry-After", ""))
            data: bytes = await answer.read()
        if sent := re.fullmatch(
            r"bytes (\d+)-\d+/(\d+|\*)", answer.headers.get("Content-Range", "")
        ):
            if int(sent[1]) != start:
                raise PassingError("the server sent other bytes than were asked for")
            self._size = self._size if sent[2] == "*" else int(sent[2])
        elif answer.status == HTTPStatus.OK and self._size in (None, len(data)):
            self._whole, self._size = data, len(data)
            return data[start:stop]
        return data


def _check_status(status: int, retry_after: str) -> None:
    if status < 300:
        return
    answer = f"HTTP {status}"
    if status >= 500 or status in (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS):
        raise PassingError(f"the server answered {answer}", _seconds(retry_after))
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
        return email.utils.parsedate_to_datetime(retry_after).timestamp() - time.time()
    return 0.0
