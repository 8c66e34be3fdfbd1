"""A file on an HTTP server, which may give any answer that RFC 9110 allows."""

import re
from http import HTTPStatus
from typing import Any
from urllib.parse import quote

import aiohttp
import fsspec
import yarl

from zvertex._io.files.remote import RemoteStorage, check_status
from zvertex._io.files.retrying import TransientError
from zvertex._io.files.storage import changed

_CONTENT_RANGE = re.compile(r"bytes[ =](\d+)-(\d+)/(\d+|\*)", re.IGNORECASE)
_VALIDATORS = ("ETag", "Last-Modified")  # the better one first


def _as_given(url: str) -> yarl.URL:
    """Servers sign the very bytes, so only what cannot stand in a URL is escaped."""
    server, rest = re.findall(r"^([^/]*//[^/?#]*)(.*)", url, re.DOTALL)[0]
    rest = re.sub(r"%(?![0-9A-Fa-f]{2})", "%25", rest)
    rest = re.sub(r"[^!-~]+", lambda found: quote(found[0], errors="surrogateescape"), rest)
    return yarl.URL(f"{yarl.URL(server)}{rest}", encoded=True)


class _Request(aiohttp.ClientRequest):  # type: ignore[misc]
    """The same for the target of a redirect."""

    def __init__(self, method: str, url: yarl.URL, **options: Any) -> None:
        super().__init__(method, _as_given(str(url)), **options)


class HttpStorage(RemoteStorage):
    """On fsspec's session, so that its configuration counts, but with the statuses in view."""

    _whole: bytes | None = None  # from a server that ignores byte ranges
    _validator: tuple[str, str] | None = None

    def _connect(self) -> None:
        if self._system is None:
            kind = fsspec.get_filesystem_class(self.address.partition("://")[0].lower())
            client = fsspec.config.apply_config(kind, {}).get("client_kwargs") or {}
            client = {"request_class": _Request, **client, "requote_redirect_url": False}
            self._path = str(_as_given(self.address))
            self._system = kind(client_kwargs=client, encoded=True)

    def _on_failure(self) -> None:
        """The session drops its dead connections itself."""

    def confirm_unchanged(self) -> None:
        """Every answer has been compared with the first."""

    async def _ask_stamp(self) -> tuple[int, str]:
        await self._fetch_some(0, 4)
        size = int((await self._call("info"))["size"]) if self._size is None else self._size
        return size, self._validator[1] if self._validator else ""

    async def _fetch(self, start: int, stop: int) -> bytes:
        parts = []
        while start < stop:
            parts.append(await self._fetch_some(start, stop))
            if not parts[-1]:
                break
            start += len(parts[-1])
        return b"".join(parts)

    async def _fetch_some(self, start: int, stop: int) -> bytes:
        """The bytes from `start` on, though perhaps not all."""
        if self._whole is not None:
            return self._whole[start:stop]
        answer, data = await self._get({"Range": f"bytes={start}-{stop - 1}"})
        if answer.status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
            self._note_size(0)
            return b""
        if _is_part_of_coding(answer):
            answer, data = await self._get({})
        self._note_validator(answer.headers)
        if sent := _CONTENT_RANGE.fullmatch(answer.headers.get("Content-Range", "")):
            if sent[3] != "*":
                self._note_size(int(sent[3]))
            first = int(sent[1])
            if not first <= start < first + len(data) <= int(sent[2]) + 1:
                raise TransientError("the server sent other bytes than were asked for")
            return data[start - first : stop - first]
        if answer.status != HTTPStatus.PARTIAL_CONTENT and self._size in (None, len(data)):
            self._whole, self._size = data, len(data)
            return data[start:stop]
        if len(data) != stop - start:
            raise TransientError(f"the server sent {len(data)} of {stop - start} bytes")
        return data

    async def _get(self, headers: dict[str, str]) -> tuple[aiohttp.ClientResponse, bytes]:
        options, seconds = dict(self._system.kwargs), self._retry_policy.timeout
        # A range counts the bytes after any compression by the server.
        options["headers"] = {**options.get("headers", {}), "Accept-Encoding": "identity"} | headers
        options["timeout"] = aiohttp.ClientTimeout(sock_connect=seconds, sock_read=seconds)
        session = await self._system.set_session()
        async with session.get(yarl.URL(self._path, encoded=True), **options) as answer:
            if answer.status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                return answer, b""
            check_status(answer.status, answer.headers.get("Retry-After", ""))
            return answer, b"" if _is_part_of_coding(answer) else await answer.read()

    def _note_size(self, size: int) -> None:
        if self._size not in (None, size):
            raise changed()
        self._size = size

    def _note_validator(self, headers: Any) -> None:
        given = {name: headers[name].removeprefix("W/") for name in _VALIDATORS if name in headers}
        name, value = self._validator = self._validator or next(iter(given.items()), ("", ""))
        if given.get(name, value) != value:
            raise changed(f" The server gives another {name}; if it has mirrors, name just one.")


def _is_part_of_coding(answer: aiohttp.ClientResponse) -> bool:
    coding = answer.headers.get("Content-Encoding", "").lower()
    is_coded = coding in ("gzip", "deflate", "br", "zstd")
    return is_coded and answer.status == HTTPStatus.PARTIAL_CONTENT
