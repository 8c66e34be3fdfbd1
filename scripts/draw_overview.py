"""Draw docs/overview.png, the README's picture."""

from pathlib import Path

from matplotlib.figure import Figure

import zvertex

ROOT = Path(__file__).parent.parent
METHODS = ["adaptive", "fsmw", "epdfmw"]

figure = Figure(figsize=(10, 3.4), layout="constrained")
left, right = figure.subplots(1, 2, width_ratios=[3, 2])
event = zvertex.read(ROOT / "data" / "zmumu_mu60.root")[0]
found = {name: zvertex.find(event.z, event.pt, event.z_err, method=name).z for name in METHODS}
zvertex.plot.event(event.z, event.pt, truth=event.truth, found=found, ax=left)
sample = ROOT / "data" / "vbfhinv_mu20.root"
zvertex.plot.residuals(zvertex.compare(sample, methods=METHODS, references=["amvf_z"]), ax=right)
figure.savefig(ROOT / "docs" / "overview.png", dpi=110, metadata={"Software": None})
