"""What a calibration could not measure, and what would help."""

from collections.abc import Collection, Mapping
from typing import Any

from zvertex._evaluate.calibrate.beam_spot import LEAST_EVENTS
from zvertex._finders.beam_sanity import CONVENTION

CONTRADICTED = (
    "d0 and z disagree on where the beam is, so d0 was left out. Either d0 has the other sign "
    f"(here {CONVENTION}), or the two are measured from different points. Mend d0."
)
MOVES = (
    "The beam moves among events that were given one beam, so this one is only their mean. Give "
    "--by with the run or a block of it, as in --by 'floor(lumi / 50)'."
)


def about(
    given: Collection[str], stored: Mapping[str, Any], vertices: Mapping[str, Any], n_left_out: int
) -> list[str]:
    notes, beams, by = [], stored["beams"], stored["by"]

    def too_few(what: str, key: str, unless: str = "z") -> None:
        lacking = [b for b in beams if b[key] is None and (key == unless or b[unless] is not None)]
        if lacking and by:
            where = f"{len(lacking):,} of {len(beams):,} values of {by}"
            notes.append(
                f"For {where}, such as {lacking[0]['by']:.15g}, the events are too few to measure "
                f"the beam's {what}. Take larger blocks."
            )
        elif lacking:
            notes.append(f"The events are too few to measure the beam's {what}. Give more.")

    if "phi" not in given or not ("d0" in given or "eta" in given):
        notes.append(
            "The beam's position, slopes and widths cannot be measured without phi, and d0 or eta. "
            "z is taken to be measured from the beam."
        )
    else:
        too_few("position", "x")
        too_few("slopes", "slope_x", unless="x")
        if "d0" in given:
            too_few("widths", "width_x", unless="x")
        else:
            notes.append("The beam's widths cannot be measured without d0.")
        if "eta" not in given:
            notes.append("The measured beam cannot be used without eta.")
    too_few(f"parameters, which takes {LEAST_EVENTS}", "z")
    if "z_err" not in stored:
        notes.append("Too few tracks share a vertex to show their errors, which stay as they are.")
    if unscaled := [name for name, record in vertices.items() if record["error_scale"] is None]:
        notes.append(
            "Too few vertices could be split to measure the error_scale of "
            f"{' and '.join(unscaled)}, which stays as it is."
        )
    if any(record.get("time_error_scale") == [None, None] for record in vertices.values()):
        notes.append(
            "The times cannot be calibrated, because too few tracks of one vertex agree in t. "
            "Check that t and t_err are both given, and in ns or the unit of --time-unit."
        )
    if by and n_left_out > sum(beam["n_events"] for beam in beams):
        notes.append(
            f"{n_left_out:,} events have no tracks or no value of {by}, and were left out."
        )
    return notes
