"""All doubts about a chunk of events."""

import numpy as np

from zvertex._arrays.events import Events
from zvertex._doubts.doubt import Doubt
from zvertex._doubts.tracks import Glance, track_doubts
from zvertex._doubts.vertices import vertex_doubt


def event_doubts(events: Events) -> list[Doubt]:
    with np.errstate(all="ignore"):  # sentinels may be as large as a float can be
        glance, origin = Glance(events.tracks), events.origin
        vertices = {"truth": events.numbers("truth"), **events.references}
        found = (vertex_doubt(k, z, glance, origin) for k, z in vertices.items() if z is not None)
        doubts = [*track_doubts(glance, origin), *filter(None, found)]
    unread = (f"The beam may be neither checked nor used: {why}" for why in events.unread)
    return [*doubts, *(Doubt("unused beam", text) for text in unread)]
