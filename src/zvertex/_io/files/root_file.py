"""A ROOT file's trees, through uproot."""

import queue
from typing import Any

import uproot

from zvertex._base.errors import DataError, suggest
from zvertex._base.libraries import require_rntuples
from zvertex._io.files.pages import CHECKSUM, verified
from zvertex._io.files.records import RNTUPLE, TREE_CLASSES, check_record
from zvertex._io.files.rntuple import RNTuple
from zvertex._io.files.storage import Range, Storage, truncated
from zvertex._io.files.trees import InputFile, Tree
from zvertex._io.files.ttree import TTree


class _Source(uproot.source.chunk.Source):  # type: ignore[misc]
    """uproot never sees a file's name, which it would parse, and could quote with its secrets."""

    def __init__(self, file_path: str, storage: Storage, **_: Any) -> None:
        super().__init__()
        self._file_path, self._storage, self._num_bytes = file_path, storage, storage.size
        self.checksummed: set[Range] = set()  # pages, whose checksums uproot ignores

    def chunk(self, start: int, stop: int) -> Any:
        if (start, stop) in self.checksummed:
            page = verified(memoryview(self._storage.read(start, stop + CHECKSUM)))
            return self._chunk(start, stop, bytes(page))
        return self.chunks([(start, stop)], queue.Queue())[0]

    def _chunk(self, start: int, stop: int, data: bytes) -> Any:
        return uproot.source.chunk.Chunk(
            self, start, stop, uproot.source.futures.TrivialFuture(data)
        )

    def chunks(self, ranges: list[Range], notifications: Any) -> list[Any]:
        ranges = [(int(start), int(stop)) for start, stop in ranges]
        # uproot asks for a little more than it needs, which a small file may not have.
        present = [(a, min(b, self._num_bytes) if a < self._num_bytes else b) for a, b in ranges]
        chunks = []
        for ends, data in zip(ranges, self._storage.read_many(present), strict=True):
            chunks.append(self._chunk(*ends, data))
            notifications.put(chunks[-1])
        return chunks

    @property
    def closed(self) -> bool:
        return False

    def __exit__(self, *_: object) -> None:
        """The storage closes when it is dropped."""


class RootFile(InputFile):
    def __init__(self, storage: Storage) -> None:
        # uproot's caches would hold many times the chunk that is being read.
        header = uproot.ReadOnlyFile(
            "input", handler=_Source, storage=storage, array_cache=None, object_cache=None
        )
        if storage.size < header.fEND:
            raise truncated(storage.size, header.fEND)
        self.storage, self._directory = storage, header.root_directory
        self._trees: dict[str, Tree] = {}
        classes = self._directory.classnames(cycle=False)
        self.tree_names = [name for name, kind in classes.items() if kind in TREE_CLASSES]
        self._has_early_rntuple = "ROOT::Experimental::RNTuple" in classes.values()
        self._strings = {name for name, kind in classes.items() if kind == "TObjString"}
        self.fingerprint = f"{header.hex_uuid} {header.fEND}"
        self.identity = f"{self.fingerprint} {storage.stamp}"

    def text(self, key: str) -> str | None:
        return str(self._directory[key]) if key in self._strings else None

    def why_no_trees(self) -> str:
        if self._has_early_rntuple:
            return (
                "it holds an RNTuple in an experimental format from before 1.0 (ROOT 6.34), which "
                "only the ROOT that wrote it can read. Write it again with ROOT 6.34 or later, or "
                "as a TTree."
            )
        return "it holds no TTree or RNTuple. Check that the job that wrote it finished."

    def tree(self, name: str) -> Tree:
        """The highest cycle, unless `name` ends in one, as in "events;1"."""
        if name not in self._trees:
            bare = name.strip("/").partition(";")[0]
            if bare not in self.tree_names:
                nested = [full for full in self.tree_names if full.endswith(f"/{bare}")]
                hint = suggest(nested[0] if nested else bare, self.tree_names)
                raise DataError(f"there is no tree {name!r}.{hint or ' Try zvertex inspect.'}")
            if name.strip("/") not in self._directory:
                cycles = [key for key in self._directory.keys() if key.startswith(f"{bare};")]  # noqa: SIM118
                raise DataError(f"there is no cycle {name!r}. Choose from: {', '.join(cycles)}.")
            key = self._directory.key(name.strip("/"))
            if key.fClassName == RNTUPLE:
                require_rntuples("Reading an RNTuple")
                check_record(self.storage, key.fSeekKey, key.fNbytes)
                self._trees[name] = RNTuple(key.get(), self.storage, f"{self.identity} {name}")
            else:
                self._trees[name] = TTree(key, self.storage, f"{self.identity} {name}")
        return self._trees[name]
