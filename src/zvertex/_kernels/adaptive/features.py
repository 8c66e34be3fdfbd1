"""What the ranking sees of a candidate. docs/definitions.md describes each feature."""

import math

from zvertex._kernels.adaptive.fit import membership
from zvertex._kernels.jit import step
from zvertex._types import Doubles

# Stored settings refer to these names.
FEATURES = (
    "constant",
    "event_tracks",
    "first_seed",
    "tracks",
    "single_track",
    "sum_pt",
    "halo_pt2",
    "halo_pt2_without_hardest",
    "pt1",
    "pt1_above_5",
    "pt1_above_20",
    "pt1_above_50",
    "pt1_alone",
    "pt1_chi2",
    "pt2",
    "pt3",
    "pt4",
    "forward",
)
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
    out: Doubles,
) -> None:
    """Fill `out` from the tracks around `position` that no earlier candidate has taken."""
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
    lead = math.log(1 + pt1)
    out[0] = 1.0
    out[1] = math.log(n_event_tracks / 200)
    out[2] = is_first
    out[3] = math.log(1 + count)
    out[4] = min(max(2 - count, 0.0), 1.0)
    out[5] = math.log(1 + sum_pt)
    out[6] = math.log(1 + halo_pt2)
    out[7] = math.log(1 + (halo_pt2 - halo_hardest))
    out[8] = lead
    out[9] = max(lead - math.log(6), 0.0)
    out[10] = max(lead - math.log(21), 0.0)
    out[11] = max(lead - math.log(51), 0.0)
    out[12] = out[10] * math.exp((1 - count) / 2)
    out[13] = math.log(1 + min(chi2, 100.0))
    out[14] = math.log(1 + pt2)
    out[15] = math.log(1 + pt3)
    out[16] = math.log(1 + pt4)
    out[17] = min(max(forward / (hard + 0.5), -3.0), 3.0)
