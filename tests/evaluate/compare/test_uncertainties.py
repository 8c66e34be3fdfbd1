import awkward as ak
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import zvertex


@pytest.mark.parametrize("window", [1.0, 0.02])
def test_pulls_and_calibration_are_those_of_find(vbf, window):
    comparison = zvertex.compare(vbf, methods=["fsmw", "adaptive"], window=window, chunk_size=300)
    found = zvertex.find(vbf.z, vbf.pt, vbf.z_err)
    misses, errors, confidence = map(
        ak.to_numpy, (found.z - vbf.truth, found.z_err, found.confidence)
    )
    right = abs(misses) <= 1  # the method's own window, whatever the comparison's
    pulls = (misses / errors)[right]
    width = stats.median_abs_deviation(pulls, scale="normal")
    assert comparison.scores["adaptive"].pull_width == pytest.approx(width, abs=1e-3)
    assert np.isnan(comparison.scores["fsmw"].pull_width)
    counts = np.histogram(pulls, 100, (-10, 10))[0]
    assert comparison.histograms()["adaptive/pull"].values().tolist() == counts.tolist()
    drawn = zvertex.plot.pulls(comparison, ax=Figure().add_subplot()).patches[0].get_data().values
    np.testing.assert_allclose(drawn, counts / len(pulls) / 0.2)

    points = zvertex.plot.calibration(comparison, ax=Figure().add_subplot()).lines[0].get_xydata()
    means = stats.binned_statistic(confidence, [confidence, right * 1.0], bins=10, range=(0, 1))
    np.testing.assert_allclose(points.T, means.statistic)
