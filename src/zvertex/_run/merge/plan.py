"""From the outputs' records: whether they belong together, their order, and the whole's record."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any, NamedTuple

from zvertex._base.errors import DataError, warn
from zvertex._run.options import EventRange
from zvertex._run.record import Record, run_record

_OF_THE_PART = ("n_events", "first_event", "skipped", "file_index")  # in an input's record
_OF_A_SKIPPED_FILE = ("path", "dataset", "friends", "n_available", "steps", "fingerprint")


@dataclass(frozen=True)
class _Part:
    place: int  # among the outputs as they were given
    name: str
    share: EventRange | None  # None if the output does not record it
    first: tuple[int, int] | None  # the input and the event of its first row
    n_rows: int


class Step(NamedTuple):
    """One output, and the new `file_index` for each of its own. Rows with any other are dropped."""

    place: int
    indices: dict[int, int]


def _difference(one: Record, other: Record) -> str | None:
    """The first key whose values differ, with them if they are short."""
    for key in dict.fromkeys([*one, *other]):
        if (ours := one.get(key)) != (theirs := other.get(key)):
            if isinstance(ours, dict) and isinstance(theirs, dict):
                return f"{key}.{_difference(ours, theirs)}"
            return f"{key} ({ours} and {theirs})" if len(f"{ours}{theirs}") < 100 else key
    return None


def _unlike(one: str, other: str, what: str) -> DataError:
    return DataError(f"{one} and {other} differ in {what}. Run one of them again like the other.")


@dataclass
class _Run:
    """Outputs for one list of inputs. Only one record of each input is kept, however many jobs."""

    n_inputs: int
    is_folder: bool  # with an output for each input
    inputs: dict[int, Record] = field(default_factory=dict)
    parts: list[_Part] = field(default_factory=list)
    _told_by: dict[int, str] = field(default_factory=dict)
    _ends: dict[int, int] = field(default_factory=dict)

    def add(self, part: _Part, inputs: dict[int, Record]) -> None:
        self.parts.append(part)
        for index, new in inputs.items():
            old, teller = self.inputs.get(index, new), self._told_by.setdefault(index, part.name)
            if self.is_folder and index in self.inputs:
                raise DataError(f"{teller} and {part.name} are both of {new['path']}. Give one.")
            both = [key for key in old if key in new and key not in _OF_THE_PART]
            if what := _difference(*({key: r[key] for key in both} for r in (old, new))):
                raise _unlike(teller, part.name, f"{what} for {new['path']}")
            if ("n_available" in old) != ("n_available" in new) and any(
                r["skipped"] and "n_available" not in r for r in (old, new)
            ):
                raise _unlike(teller, part.name, f"whether they could open {new['path']}")
            self.inputs[index] = old | new | {"skipped": old["skipped"] or new["skipped"]}
            end = new.get("n_available", new.get("first_event", 0) + new["n_events"])
            self._ends[index] = max(self._ends.get(index, 0), end)

    def settle(self) -> EventRange:
        """Put the parts in order, make the inputs' records true of all, and return their range."""
        shares = [part.share for part in self.parts if part.share]
        if not shares:
            warn(
                f"{self.parts[0].name} is from a release that did not record its job, so a missing "
                "last job would go unnoticed. Check the number of events."
            )
        stops = [share.stop for share in shares]
        wanted = EventRange(
            min((share.start for share in shares), default=0),
            None if None in stops else max(filter(None, stops), default=0 if stops else None),
        )
        if self.is_folder:
            self._settle_folder(is_whole=wanted == EventRange())
        elif len(self.parts) > 1 or any(share.job for share in shares):
            self._settle_shares(wanted)
        return wanted

    def _settle_folder(self, *, is_whole: bool) -> None:
        self.parts.sort(key=lambda part: part.first or (0, 0))
        missing = sorted(set(range(self.n_inputs or max(self.inputs))) - set(self.inputs))
        if missing and is_whole:
            raise DataError(
                f"Beside {self.parts[0].name}, the outputs with file_index {_listed(missing)} are "
                "missing. Add them or, if their inputs were skipped, run again without those."
            )

    def _settle_shares(self, wanted: EventRange) -> None:
        offsets = [0, *accumulate(self._ends[index] for index in range(self.n_inputs))]
        whole = wanted.of_events(offsets[-1])

        def events_of(part: _Part) -> range:
            if part.share:
                return part.share.of_events(offsets[-1])
            start = offsets[part.first[0]] + part.first[1] if part.first else 0
            return range(start, start + part.n_rows)

        self.parts.sort(key=lambda part: events_of(part).start)
        reached, before = whole.start, ""
        for part in filter(events_of, self.parts):
            if (events := events_of(part)).start < reached:
                raise DataError(
                    f"{before} and {part.name} both hold the events {events.start}:"
                    f"{min(reached, events.stop)}. Give each job's output once."
                )
            self._refuse_gap(range(reached, events.start), offsets[-1])
            reached, before = events.stop, part.name
        self._refuse_gap(range(reached, whole.stop), offsets[-1])
        for index, record in self.inputs.items():
            own = range(self._ends[index])
            taken = own[max(whole.start - offsets[index], 0) : max(whole.stop - offsets[index], 0)]
            if record["skipped"]:
                kept = {
                    key: record[key] for key in (*_OF_A_SKIPPED_FILE, "skipped") if key in record
                }
                record, taken = kept, range(0)
            first = taken.start if taken else 0
            self.inputs[index] = record | {"n_events": len(taken), "first_event": first}

    def _refuse_gap(self, gap: range, n_events: int) -> None:
        if not gap:
            return
        arrays = {part.share for part in self.parts if part.share and part.share.job}
        jobs = ""
        if len({(a.start, a.stop, a.job and a.job[1]) for a in arrays}) == 1:
            count = (next(iter(arrays)).job or (0, 1))[1]
            shares = {i: replace(next(iter(arrays)), job=(i, count)) for i in range(count)}
            absent = [i for i, s in shares.items() if s not in arrays and s.of_events(n_events)]
            jobs = f" Of --job I/{count}, I = {_listed(absent)} is missing." * bool(absent)
        raise DataError(
            f"No output beside {self.parts[0].name} holds the events {gap.start}:{gap.stop}.{jobs} "
            "Add what is missing, or run it again."
        )


def _listed(numbers: list[int]) -> str:
    return ", ".join(map(str, numbers[:20])) + f" and {len(numbers) - 20} more" * (
        len(numbers) > 20
    )


def plan(outputs: Iterable[tuple[str, Record]]) -> tuple[list[Step], Record]:
    """Jobs of one run go in their own order, and runs on different inputs in the order given."""
    runs: dict[Any, _Run] = {}
    head, first_name = None, ""
    for place, (name, record) in enumerate(outputs):
        own = {key: value for key, value in record.items() if key not in ("inputs", "run")}
        if head is None:
            head, first_name = own, name
        if what := _difference(head, own):
            raise _unlike(first_name, name, what)
        _add(runs, place, name, record)
    _refuse_shared_inputs(runs.values())
    ranges = [run.settle() for run in runs.values()]
    steps: list[Step] = []
    inputs: list[Record] = []
    for run, taken in zip(runs.values(), ranges, strict=True):
        indices = {}
        for index, source in sorted(run.inputs.items()):
            if source["skipped"]:
                warn(f"The result has no rows for a file that was skipped: {source['skipped']}")
            else:
                indices[index] = len(inputs)
            inputs.append({key: value for key, value in source.items() if key != "file_index"})
        steps += [Step(part.place, indices) for part in run.parts]
        n_events = sum(source.get("n_available", 0) for source in run.inputs.values())
        if len(taken.of_events(n_events)) < n_events:
            warn(
                f"{run.parts[0].name} and its like hold only --entries {taken.start}:"
                f"{taken.stop or ''}, so as a friend the result is out of line with the inputs."
            )
    is_one = len(runs) == 1 and not run.is_folder
    about = run_record((source["path"] for source in inputs), ranges[0] if is_one else EventRange())
    return steps, (head or {}) | {"run": about, "inputs": inputs}


def _add(runs: dict[Any, _Run], place: int, name: str, record: Record) -> None:
    inputs = {source.get("file_index", i): source for i, source in enumerate(record["inputs"])}
    is_folder, about = "file_index" in record["inputs"][0], record.get("run")
    share = about and EventRange.of(about["entries"], about["job"])
    paths = [source["path"] for source in inputs.values()]
    if is_folder:
        key, n_inputs = (about["inputs_digest"], about["n_inputs"]) if about else (None, 0)
    else:
        # Jobs on the grid may each have a file of their own under the same name.
        contents = [source.get("fingerprint") for source in inputs.values()]
        key, n_inputs = (*paths, *contents * (share == EventRange())), len(paths)
    firsts = [(i, s.get("first_event", 0)) for i, s in inputs.items() if s["n_events"] or is_folder]
    n_rows = sum(source["n_events"] for source in inputs.values())
    part = _Part(place, name, share, min(firsts, default=None), n_rows)
    runs.setdefault(key, _Run(n_inputs, is_folder)).add(part, inputs)


def _refuse_shared_inputs(runs: Iterable[_Run]) -> None:
    readers: dict[str, _Run] = {}
    for run in runs:
        for source in run.inputs.values():
            if not source.get("n_available", source["n_events"]):
                continue
            what = [
                source.get("fingerprint", source["path"]),
                source.get("tree"),
                source.get("steps"),
            ]
            if (other := readers.setdefault(repr(what), run)) is not run:
                raise DataError(
                    f"{other.parts[0].name} and {run.parts[0].name} both read {source['path']}, "
                    "but are not jobs of one run. Give each once, and every job the same inputs."
                )
