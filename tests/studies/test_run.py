import csv
import math
import pickle
from pathlib import Path

import pytest

import zvertex
from zvertex import studies


def by(study, *keys):
    return {tuple(row[key] for key in keys): row for row in study.rows}


def test_a_seeded_part_of_tables_1_to_9():
    study = studies.run("contamination", replicates=1000, sizes=[20, 100], seed=1)
    assert len(study.rows) == 630
    assert sum(row["agrees"] for row in study.rows) >= 0.95 * 630
    cell = by(study, "distribution", "n", "contamination", "estimator", "statistic")[
        "normal", 100, 0.2, "median", "bias"
    ]
    assert cell["published"] == 0.315
    assert cell["tolerance"] == pytest.approx(
        0.0005 + 4 * 0.14 * math.sqrt(1 / 1000 + 1e-4), rel=0.1
    )


def test_table_11():
    rows = studies.run("m-estimator", replicates=1000, sizes=[100]).rows
    assert len(rows) == 30
    for row in rows:
        unexplained = row["estimator"] in ("huber_e", "huber_f") and row["contamination"] == 0.4
        assert row["agrees"] or unexplained
        assert row["value"] == pytest.approx(row["published"], rel=0.1)


def test_city_sizes():
    cells = by(studies.run("city-sizes"), "estimator", "statistic")
    assert cells["hsm", "estimate"]["value"] == 50
    assert cells["median", "estimate"]["value"] == 79
    assert cells["hsm", "modal skewness %"]["value"] == pytest.approx(600 / 7)
    assert all(row["agrees"] for (name, _), row in cells.items() if name != "hsm")
    assert 6.2 <= cells["hsm", "standard error"]["value"] <= 7.1


def test_sensitivity():
    cells = by(studies.run("sensitivity"), "estimator", "distribution")
    limits = {"normal": (-1.266, 1.266), "lognormal": (-3.398, 3.486), "pareto": (-7.842, 8.332)}
    for distribution, ends in limits.items():
        median = cells["median", distribution]
        assert (median["far_left"], median["far_right"]) == pytest.approx(ends, abs=0.001)
        assert median["gross_error_sensitivity"] == pytest.approx(ends[1], abs=0.001)
        assert median["rejection_point"] == math.inf
    for name in ("hsm", "hrm"):
        assert cells[name, "lognormal"]["rejection_point"] < math.inf
        assert cells[name, "pareto"]["rejection_point"] < math.inf


def test_breakdown():
    cells = by(studies.run("breakdown", replicates=10, sizes=[100]), "estimator", "distribution")
    assert all(row["agrees"] for (name, _), row in cells.items() if name != "epdfm")
    assert cells["epdfm", "normal"]["value"] < 0.5  # all that the paper states for certain


def test_workers_change_nothing():
    one, three = (
        studies.run("m-estimator", replicates=500, sizes=[100], workers=n) for n in (1, 3)
    )
    assert one.rows == three.rows


@pytest.mark.parametrize("name", studies.NAMES)
def test_table_csv_and_figure(cli, name):
    options = {"sensitivity": ["--sizes", 12], "city-sizes": []}.get(
        name, ["--sizes", 20, "--replicates", 5]
    )
    table = cli("study", name, *options, "--csv", "t.csv", "--figure", "f.png").out
    with open("t.csv") as file:
        assert all(row["estimator"] in table for row in csv.DictReader(file))
    assert Path("f.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", studies.NAMES)
def test_a_study_survives_pickling(name):
    options = {"sensitivity": {"sizes": [12]}, "city-sizes": {}}
    study = studies.run(name, **options.get(name, {"sizes": [20], "replicates": 5}))
    copy = pickle.loads(pickle.dumps(study))
    assert repr(copy) == repr(study)
    assert copy.figure().axes


def test_bad_requests():
    with pytest.raises(zvertex.UsageError, match="Did you mean 'city-sizes'"):
        studies.run("city_size")
    with pytest.raises(zvertex.UsageError, match="no replicates"):
        studies.run("sensitivity", replicates=3)
