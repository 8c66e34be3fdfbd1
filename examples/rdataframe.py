"""Vertex columns in ROOT's RDataFrame, on all cores."""

from pathlib import Path

import ROOT

from zvertex import define

FILE = Path(__file__).parent.parent / "data" / "ttbar_mu20.root"

ROOT.EnableImplicitMT()
frame = ROOT.RDataFrame("events", str(FILE))
frame = define(frame, "pv", z="track_z", pt="track_pt", z_err="track_z_err", association=True)
frame = frame.Define("signal_ht", "Sum(track_pt[pv_association > 0.5])")

signal_ht = frame.Filter("pv_confidence > 0.95").Mean("signal_ht")
n_right, n_events = frame.Filter("abs(pv_z - true_z) < 1").Count(), frame.Count()
print(f"the signal's tracks sum to {signal_ht.GetValue():.0f} GeV on average")
print(f"efficiency {n_right.GetValue() / n_events.GetValue():.3f}")
