"""Faults in the truth of a chunk. They travel as its result, since only the run knows the file."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from zvertex._arrays.events import Events
from zvertex._base.errors import DataError

_FAULT = "fault"


def fault(events: Events, event: int, text: str) -> dict[str, Any]:
    return {_FAULT: np.array([str(events.file_index), f"entry {events.entries[event]} {text}"])}


def raise_any_fault(result: Mapping[str, Any], files: Sequence[Any]) -> None:
    """`files` are the run's inputs, each with a `name`; an array has none."""
    if _FAULT in result:
        index, text = result[_FAULT].tolist()
        raise DataError(f"{files[int(index)].name if files else 'the array'}: {text}")
