"""coffea's NanoEvents, whose lazily read arrays go in as they are.

On PFNano, take tracks = events.PFCands[events.PFCands.dzErr > 0] and, to get mm, call
zvertex.find(10 * (tracks.dz + events.PV.z), tracks.pt, 10 * tracks.dzErr).
"""

from pathlib import Path

import awkward as ak
from coffea.nanoevents import BaseSchema, NanoEventsFactory

import zvertex

FILE = Path(__file__).parent.parent / "data" / "ttbar_mu20.root"

events = NanoEventsFactory.from_root(
    {FILE: "events"}, schemaclass=BaseSchema, mode="virtual"
).events()
events["vertex"] = zvertex.find(events.track_z, events.track_pt, events.track_z_err)
print(f"efficiency {ak.mean(abs(events.vertex.z - events.true_z) < 1):.3f}")
