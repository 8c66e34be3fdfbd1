"""The tracks of many events, as every layer above the kernels passes them around."""

from dataclasses import dataclass

import numpy as np

from zvertex._arrays import as_floats, offsets_of
from zvertex._types import Array, Offsets


@dataclass(frozen=True)
class Tracks:
    """Flat columns in mm and GeV. Event i owns `offsets[i]:offsets[i + 1]`, from 0 on."""

    offsets: Offsets
    z: Array
    pt: Array
    z_err: Array | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "offsets", np.array(self.offsets, np.int64))
        for name in ("z", "pt", "z_err"):
            if (column := getattr(self, name)) is not None:
                object.__setattr__(self, name, as_floats(column, name))
                # Kernels do not check their indices.
                if self.offsets[0] != 0 or self.offsets[-1] != len(column):
                    raise ValueError(f"offsets do not span {name}")

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def counts(self) -> Offsets:
        return np.diff(self.offsets)

    def take(self, events: Array) -> "Tracks":
        """The events that an index array or a mask picks."""
        counts = self.counts[events]
        offsets = offsets_of(counts)
        rows = np.repeat(self.offsets[:-1][events] - offsets[:-1], counts) + np.arange(offsets[-1])
        z_err = None if self.z_err is None else self.z_err[rows]
        return Tracks(offsets, self.z[rows], self.pt[rows], z_err)
