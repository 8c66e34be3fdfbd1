import sys
from html.parser import HTMLParser
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from helpers import DATA, EXPECTED, flat, write_tree
from matplotlib.figure import Figure

import zvertex
from zvertex import plot
from zvertex._report.page import _tuning


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def comparison(vbf):
    return zvertex.compare(vbf, methods=["fsmw"])


def test_the_page_is_whole_and_names_stay_text(vbf, cli):
    name, branch = "<script>alert(1)&.root", "_<i>$\\frac$"
    write_tree("in.root", flat(vbf) | {branch: vbf.truth + 0.01})
    Path("in.root").rename(name)
    cli("tune", name, "-o", "t.json", "--method", "fsmw")
    cli(
        "compare",
        name,
        "--method",
        "fsmw",
        "--config",
        "t.json",
        "--reference",
        branch,
        "--html",
        "r.html",
    )
    page = Page(Path("r.html").read_text())
    assert name in page.text
    assert branch in page.text
    assert not {tag for tag, _ in page.tags} & {"script", "i", "link", "a"}
    images = [attributes for tag, attributes in page.tags if tag == "img"]
    assert all(image["src"].startswith("data:image/png") for image in images)
    assert len(images) == 4 + 1 + 5 * 2  # distributions, the scan, and five events with a zoom
    assert page.text.count("fsmw misses by") == 3


@pytest.mark.filterwarnings("ignore::zvertex.ZvertexWarning")
def test_the_page_shows_a_tuning_that_has_no_scan(toy):
    tuning = zvertex.tune(toy, methods=["adaptive"])
    edited = zvertex.Config(tuning.methods, {"adaptive": {"cross_validated": 3}})
    pages = [
        _tuning(zvertex.compare(toy, methods=["adaptive"], config=c))
        for c in (tuning, edited, None)
    ]
    before = tuning.tuning["adaptive"]["before_tuning"]["efficiency"]
    assert f">{100 * before:.2f}<" in pages[0]
    assert ["Run zvertex tune" in each for each in pages] == [False, False, True]


def test_without_the_extra_the_message_says_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "mplhep", None)
    error = cli("compare", DATA / "ttbar_mu20.root", "--html", "r.html", status=1).err
    assert "pip install 'zvertex[plot]'" in error


def test_efficiency_by_window_passes_through_the_table(comparison, ax):
    assert plot.efficiency_by_window(comparison, ax=ax) is ax
    at_1_mm = np.interp(1.0, *ax.lines[0].get_data())
    assert at_1_mm == pytest.approx(100 * comparison.scores["fsmw"].efficiency, abs=1e-6)


def test_efficiency_by_multiplicity_brackets_the_table(comparison, ax):
    shares = plot.efficiency_by_multiplicity(comparison, ax=ax).lines[0].get_ydata()
    assert len(shares) >= 4
    assert min(shares) < 100 * comparison.scores["fsmw"].efficiency < max(shares)


def test_an_event_display_marks_every_vertex(vbf, ax):
    lists = {"true_vertices": [-200.0, 1.0, np.nan], "vertices": {"mine": [3.0, 9.0], "own": []}}
    plot.event(vbf.z[0], vbf.pt[0], found={"mine": 3.0}, ax=ax, **lists)
    assert [list(line.get_xdata()) for line in ax.lines] == [[-200, 1], [3, 9], [3], []]
    assert ax.get_xlim()[0] < -200
    assert [text.get_text() for text in ax.get_legend().texts] == ["all true", "mine", "own"]
    with pytest.raises(zvertex.DataError, match="one list of z"):
        plot.event(vbf.z[0], vbf.pt[0], true_vertices=vbf.z, ax=ax)


@pytest.mark.filterwarnings("ignore::zvertex.ZvertexWarning")
def test_tuning_curves_have_bands_unless_their_file_is_older(vbf, ax):
    tuning = zvertex.tune(vbf, methods=["fsmw"], objective="efficiency")
    (band,) = plot.tuning_curve(tuning, "fsmw", ax=ax).collections
    top = band.get_paths()[0].vertices[:, 1].max() - max(ax.lines[0].get_ydata())
    assert top == pytest.approx(
        100 * tuning.tuning["fsmw"]["training"]["efficiency_error"], rel=0.1
    )
    old = plot.tuning_curve(EXPECTED / "settings_v1.json", "fsmw", ax=Figure().add_subplot())
    assert len(old.lines[0].get_xdata()) > 3
    assert not old.collections


def test_plots_of_what_was_not_scored_say_why(comparison, ax):
    for draw, reason in (
        (plot.pulls, "gives z_err"),
        (plot.calibration, "gives a confidence"),
        (plot.all_vertices, "need true_vertex_z"),
    ):
        with pytest.raises(zvertex.UsageError, match=reason):
            draw(comparison, ax=ax)


def test_an_event_display_holds_all_the_pt(vbf, ax):
    plot.event(vbf.z[0], vbf.pt[0], truth=vbf.truth[0], found={"mine": 3.0}, ax=ax)
    assert ax.patches[0].get_data().values.sum() == pytest.approx(ak.sum(vbf.pt[0]))
    assert [line.get_xdata()[0] for line in ax.lines] == [vbf.truth[0], 3.0]


def test_a_missing_tuning_curve(ax):
    with pytest.raises(zvertex.UsageError, match="no such scan"):
        plot.tuning_curve(zvertex.Config(), "fsmw", ax=ax)


def test_results_print_in_a_notebook(comparison, vbf):
    for result in (
        comparison,
        zvertex.tune(vbf, methods=["fsmw"]),
        zvertex.studies.run("city-sizes"),
    ):
        page = Page(result._repr_html_())
        assert "table" in [tag for tag, _ in page.tags]
        assert "".join(repr(result).split()).replace("-", "") == "".join(page.text.split()).replace(
            "-", ""
        )


def test_other_things_than_comparisons_are_refused(ax):
    with pytest.raises(zvertex.UsageError, match=r"result of zvertex\.compare"):
        plot.residuals([0.1, 0.2], ax=ax)
    with pytest.raises(zvertex.UsageError, match=r"result of zvertex\.compare"):
        zvertex.write_report(zvertex.Config(), "report.html")
    with pytest.raises(zvertex.UsageError, match="map names to z"):
        plot.event([1.0], [1.0], found=1.0, ax=ax)
