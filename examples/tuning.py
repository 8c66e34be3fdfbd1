"""Tune against truth on some events, save the settings, and score them on others."""

from pathlib import Path

import zvertex

FILE = Path(__file__).parent.parent / "data" / "vbfhinv_mu20.root"

events = zvertex.read(FILE)
tuned = zvertex.tune(events[:400], methods=["fsmw"], objective="efficiency", tune_weights=True)
print(tuned)
tuned.save("tuned.json", force=True)

comparison = zvertex.compare(events[400:], methods=["fsmw", "hsm"], config="tuned.json")
print(comparison)
print(f"efficiency {comparison.scores['fsmw'].efficiency:.3f}")
