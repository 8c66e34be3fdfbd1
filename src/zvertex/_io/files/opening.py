"""Open an input of any format, local or remote, with its friends."""

import functools
import os
import threading
from dataclasses import dataclass, field, replace

from zvertex._base.errors import DataError, import_extra
from zvertex._base.urls import is_url, shown, told_apart
from zvertex._io.files.blame import blaming, in_use
from zvertex._io.files.joins.joined import GivenFriend, JoinedFile
from zvertex._io.files.retrying import RetryPolicy
from zvertex._io.files.root_file import RootFile
from zvertex._io.files.sources import Sources
from zvertex._io.files.storage import LocalStorage, Storage, stamp_of
from zvertex._io.files.trees import InputFile

_recent = threading.local()


@dataclass(frozen=True)
class FriendLocation:
    location: "Location | None"  # None for a tree of the input itself
    tree: str | None
    alias: str | None

    def __str__(self) -> str:
        """As --friend takes it."""
        where = self.location.name if self.location else ""
        return f"{self.alias}=" * bool(self.alias) + where + f":{self.tree}" * bool(self.tree)


@dataclass(frozen=True)
class Location:
    """Its repr names the file, and holds neither secrets nor anything that a retry may change."""

    name: str  # as the user gave it
    place: str  # absolute, since a worker has its own working folder
    path: str = field(repr=False)
    retry_policy: RetryPolicy = field(repr=False)
    friends: tuple[FriendLocation, ...] = ()

    @staticmethod
    def of(name: str, retry_policy: RetryPolicy, label: str | None = None) -> "Location":
        path = name if is_url(name) else os.path.abspath(name)
        return Location(label or shown(name), shown(path), path, retry_policy)


def locations_of(sources: Sources) -> list[Location]:
    def located(files: list[str]) -> list[Location]:
        labels = zip(files, told_apart(files), strict=True)
        return [Location.of(name, sources.retry_policy, label) for name, label in labels]

    found = located(sources.files)
    for friend in sources.friends:
        places: list[Location | None] = (
            [*located(friend.files)] if friend.files else [None for _ in found]
        )
        found = [
            replace(own, friends=(*own.friends, FriendLocation(place, tree, friend.alias)))
            for own, place, tree in zip(found, places, friend.trees, strict=True)
        ]
    return found


def _stored(location: Location, *, is_friend: bool) -> InputFile:
    storage: Storage
    if is_url(location.path):
        from zvertex._io.files.remote import remote_storage

        storage = remote_storage(location.path, location.retry_policy)
    else:
        storage = LocalStorage(location.path)
    size = storage.size
    in_use().append(storage)
    if not is_friend:
        return _of_its_format(storage, size, location.name)
    with blaming("", storage):
        return _of_its_format(storage, size, location.name)


def _of_its_format(storage: Storage, size: int, name: str) -> InputFile:
    if size == 0:
        raise DataError("this file is empty (0 bytes). Copy or produce it again.")
    magic = storage.read(0, min(4, size))
    if magic == b"root":
        return RootFile(storage)
    if magic == b"PAR1":
        import_extra("pyarrow.parquet", "parquet", "Parquet input")
        from zvertex._io.files.parquet import ParquetFile

        return ParquetFile(storage, name)
    raise DataError(
        "this is not a ROOT file, nor Parquet. If it is a list of files, put @ before its name."
    )


def _opened(location: Location, *, is_friend: bool = False) -> JoinedFile:
    file = _stored(location, is_friend=is_friend)
    given = [
        GivenFriend(_friend(each.location) if each.location else None, each.tree, each.alias)
        for each in location.friends
    ]
    open_recorded = functools.cache(functools.partial(_recorded, location))
    return JoinedFile(file, location.name, open_recorded, given)


def _friend(location: Location) -> JoinedFile:
    with blaming(f"its friend {location.name}"):
        return _opened(location, is_friend=True)


def _recorded(holder: Location, path: str) -> JoinedFile:
    """From the folder of the file that names it or else, as in ROOT, from the working folder."""
    path = path.removeprefix("file://").removeprefix("file:")
    if is_url(path) or is_url(holder.path):
        # A file's contents should neither pick a server to call, nor a local file to read.
        raise DataError(f"{shown(path)} is not opened unasked, as one of the two is remote.")
    beside = os.path.join(os.path.dirname(holder.path), path)
    return _friend(Location.of(beside if os.path.exists(beside) else path, holder.retry_policy))


def open_file(location: Location) -> JoinedFile:
    """Each thread keeps its latest file, since parsing a wide tree takes longer than a chunk."""
    key = (os.getpid(), location, stamp_of(location.path))
    if getattr(_recent, "key", None) != key:
        forget_file()
        _recent.file = _opened(location)
        _recent.key = key
    file: JoinedFile = _recent.file
    return file


def forget_file() -> None:
    _recent.key = _recent.file = None
    in_use().clear()
