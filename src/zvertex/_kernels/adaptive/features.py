"""What the ranking sees of a candidate. docs/reference/adaptive.md describes each feature."""

import math
from typing import NamedTuple

from zvertex._jit import step
from zvertex._kernels.adaptive.fit import membership
from zvertex._types import Doubles


class Features(NamedTuple):
    """Stored settings refer to these names."""

    constant: float
    event_tracks: float
    first_seed: float
    tracks: float
    single_track: float
    sum_pt: float
    halo_pt2: float
    halo_pt2_without_hardest: float
    pt1: float
    pt1_above_5: float
    pt1_above_20: float
    pt1_above_50: float
    pt1_alone: float
    pt1_chi2: float
    pt2: float
    pt3: float
    pt4: float
    forward: float


FEATURES = Features._fields
N_FEATURES = len(FEATURES)
_PT_CAP = 100.0  # GeV: no single track can say more than this
_HARD_PT = 2.0


@step
def describe(
    z: Doubles,
    variances: Doubles,
    pt: Doubles,
    position: float,
    halo: float,
    n_event_tracks: int,
    is_first: bool,
    shares: Doubles,
) -> Features:
    """From the tracks around `position` that no earlier candidate has taken."""
    for i in range(len(z)):
        shares[i] = membership((z[i] - position) ** 2 / variances[i])
    count = sum_pt = halo_pt2 = halo_hardest = hard = forward = 0.0
    pt1 = pt2 = pt3 = pt4 = chi2 = 0.0
    for i in range(len(z)):
        share, capped = shares[i], min(pt[i], _PT_CAP)
        in_halo = (1.0 if abs(z[i] - position) < halo else share) * capped * capped
        halo_pt2 += in_halo
        halo_hardest = max(halo_hardest, in_halo)
        mine = share * capped
        count += share
        sum_pt += mine
        if mine > pt1:
            chi2 = (z[i] - position) ** 2 / variances[i]
        pt4 = max(pt4, min(pt3, mine))
        pt3 = max(pt3, min(pt2, mine))
        pt2 = max(pt2, min(pt1, mine))
        pt1 = max(pt1, mine)
        if mine > _HARD_PT:
            # At a given pT, the z error grows with |η|.
            hardness = 1 - _HARD_PT / mine
            hard += hardness
            forward += hardness * math.log(variances[i] * capped / 0.01) / 2
    first_seed, lead = 1.0 if is_first else 0.0, math.log(1 + pt1)
    above_20 = max(lead - math.log(21), 0.0)
    return Features(
        constant=1.0,
        event_tracks=math.log(n_event_tracks / 200),
        first_seed=first_seed,
        tracks=math.log(1 + count),
        single_track=min(max(2 - count, 0.0), 1.0),
        sum_pt=math.log(1 + sum_pt),
        halo_pt2=math.log(1 + halo_pt2),
        halo_pt2_without_hardest=math.log(1 + (halo_pt2 - halo_hardest)),
        pt1=lead,
        pt1_above_5=max(lead - math.log(6), 0.0),
        pt1_above_20=above_20,
        pt1_above_50=max(lead - math.log(51), 0.0),
        pt1_alone=above_20 * math.exp((1 - count) / 2),
        pt1_chi2=math.log(1 + min(chi2, 100.0)),
        pt2=math.log(1 + pt2),
        pt3=math.log(1 + pt3),
        pt4=math.log(1 + pt4),
        forward=min(max(forward / (hard + 0.5), -3.0), 3.0),
    )
