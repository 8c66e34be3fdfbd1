"""A batch on Dask. For HTCondor or Slurm, only the cluster changes: see docs/batches.md."""

from pathlib import Path

from distributed import Client, LocalCluster

import zvertex

FILES = Path(__file__).parent.parent / "data" / "ttbar_*.root"

if __name__ == "__main__":
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None)
    with cluster, Client(cluster) as client:
        print(zvertex.find_files(FILES, "dask.root", keep=["event"], executor=client, force=True))
        comparison = zvertex.compare(FILES, methods=["adaptive"], executor=client)
    print(f"efficiency {comparison.scores['adaptive'].efficiency:.3f}")
