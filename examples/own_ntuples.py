"""A group's own ntuples: described once in a layout, stored as Parquet, named in a fileset."""

from pathlib import Path

import awkward as ak

import zvertex

for seed in range(2):
    toy = zvertex.simulate(300, seed=seed)
    tracks = ak.zip({"dz": toy.z / 10, "pt": toy.pt * 1000})
    ak.to_parquet(ak.zip({"trk": tracks, "mc_z": toy.truth / 10}, depth_limit=1), f"{seed}.parquet")

Path("ours.toml").write_text("""
z = "trk.dz"
pt = "trk.pt"
truth = "mc_z"
length_unit = "cm"
momentum_unit = "MeV"
""")
fileset = {"signal": {"files": ["0.parquet", "1.parquet"]}}

comparison = zvertex.compare(fileset, layout="ours.toml", methods=["adaptive"])
print(f"efficiency {comparison.scores['adaptive'].efficiency:.3f}")
