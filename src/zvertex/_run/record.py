"""The record that an output of vertices keeps of how it was made."""

import hashlib
from collections.abc import Iterable
from typing import Any

from zvertex._run.options import EventRange

FORMAT_VERSION = 1
Record = dict[str, Any]


def run_record(paths: Iterable[str], event_range: EventRange) -> Record:
    """What tells the jobs of one run from each other, and from those of another."""
    paths, entries = list(paths), [event_range.start, event_range.stop]
    return {
        "inputs_digest": hashlib.sha256(ascii(paths).encode()).hexdigest()[:16],
        "n_inputs": len(paths),
        "entries": None if entries == [0, None] else entries,
        "job": event_range.job,
    }
