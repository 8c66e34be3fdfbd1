"""Give tracks the errors, and events the beam, that a calibration has measured."""

import math

import numpy as np

from zvertex._jit import kernel, whole
from zvertex._types import Doubles

# The rows of a table of errors, which has a column for each of some evenly spaced |η|.
ERROR_ROWS = ETA, CONSTANT, SCATTERING, SOFT_SCALE, HARD_SCALE = range(5)
# The columns of a table of beams, which has a row for each, in order of BY. MEASURED and GIVEN
# begin four each: x, y and their slopes.
BY, MEASURED, GIVEN, GIVEN_SPREAD, N_BEAM_COLUMNS = 0, 1, 5, 9, 10
HALF_HARD = 2.0  # GeV: about where scattering stops dominating a silicon tracker's errors
_MAX_ETA = 8.0  # beyond it a value is not a measurement


@kernel
def calibrate_errors(
    pt: Doubles, eta: Doubles, stated: Doubles, table: Doubles, out: Doubles
) -> None:
    """Scale the stated errors, and model those that are missing. `eta` and `stated` may be empty.

    A track without η is taken to be in the middle of the table, which has at least two columns.
    """
    last = table.shape[1] - 1
    per_eta = last / max(table[ETA, last] - table[ETA, 0], 1e-9)
    for i in range(len(pt)):
        place = (abs(eta[i]) - table[ETA, 0]) * per_eta if len(eta) else np.nan
        place = last / 2 if np.isnan(place) else min(max(place, 0.0), last - 1e-9)
        k = whole(place)
        share, error = place - k, stated[i] if len(stated) else 0.0
        row = SOFT_SCALE if 0 < error < np.inf else CONSTANT
        first = table[row, k] + share * (table[row, k + 1] - table[row, k])
        second = table[row + 1, k] + share * (table[row + 1, k + 1] - table[row + 1, k])
        if row == SOFT_SCALE:
            out[i] = error * (second + (first - second) / (1 + (pt[i] / HALF_HARD) ** 2))
        else:
            out[i] = math.sqrt(first * first + (second / pt[i]) ** 2)


@kernel
def calibrate_beams(by: Doubles, table: Doubles, beams: Doubles) -> None:
    """Change `beams`, [x, y or a slope; event], from the given to the calibrated ones.

    A beam that the calibration was also given gets its correction, and any other stays as it is.
    A table whose one BY is NaN serves all events.
    """
    for event in range(beams.shape[1]):
        k, stop = whole(0), len(table)
        while stop - k > 1:
            middle = (k + stop) // 2
            k, stop = (middle, stop) if table[middle, BY] <= by[event] else (k, middle)
        row, beam = table[k], beams[:, event]
        if not (row[BY] == by[event] or np.isnan(row[BY])):
            continue
        is_known = math.hypot(beam[0] - row[GIVEN], beam[1] - row[GIVEN + 1]) <= row[GIVEN_SPREAD]
        for first in (0, 2):
            is_given = abs(beam[first]) > 0 or abs(beam[first + 1]) > 0
            was_given = row[GIVEN + first] != 0 or row[GIVEN + first + 1] != 0
            for at in (first, first + 1):
                if not is_given:
                    beam[at] = row[MEASURED + at]
                elif is_known and was_given:
                    beam[at] += row[MEASURED + at] - row[GIVEN + at]


@kernel
def widen_errors(eta: Doubles, width: float, z_err: Doubles) -> None:
    """Add what the beam's width does to z, for a method that fits no x and y. In place."""
    for i in range(min(len(eta), len(z_err))):
        if z_err[i] > 0 and abs(eta[i]) < _MAX_ETA:
            z_err[i] = math.hypot(z_err[i], width * math.sinh(eta[i]))
