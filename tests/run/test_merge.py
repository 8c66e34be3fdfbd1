import json
import shutil
from pathlib import Path

import awkward as ak
import pytest
import uproot
from helpers import DATA, EXPECTED, damage_last_basket, flat, metadata, vertices, write_tree

import zvertex

pytestmark = pytest.mark.filterwarnings("ignore::zvertex.ZvertexWarning")


@pytest.fixture
def files(toy):
    ends = ((0, 25), (25, 25), (25, 60))
    return [write_tree(f"in{i}.root", flat(toy[a:b]), basket=10) for i, (a, b) in enumerate(ends)]


def find(files, name, **options):
    return zvertex.find_files(files, name, **{"method": "fsmw", "force": True} | options).output


def jobs(files, count, **options):
    return [find(files, f"part{i}.root", job=(i, count), **options) for i in range(count)]


def contents(path):
    if path.endswith(".parquet"):
        import pyarrow.parquet

        record = pyarrow.parquet.read_metadata(path).metadata[b"zvertex"]
        rows = ak.from_parquet(path)
    else:
        with uproot.open(path) as file:
            rows, record = file["vertices"].arrays(), file["zvertex"]
    # As text, in which NaN equals NaN.
    return {k: (str(rows[k].type), str(rows[k].tolist())) for k in rows.fields}, json.loads(record)


@pytest.mark.parametrize("kind", ["ttree", "rntuple", "parquet"])
def test_jobs_of_any_format_and_order_give_the_whole_run(kind, cli):
    source, ending = DATA / "ttbar_mu20.root", "parquet" if kind == "parquet" else "root"
    options = {"method": "multivertex", "association": True, "all_vertices": True, "entries": "3:9"}
    options |= {"prefix": "pv_", "keep": ["event", "true_z > 0"]}
    formats = {"a.root": "ttree", "job=1/b.parquet": "parquet", "c.root": "rntuple"}
    Path("job=1").mkdir()
    for i, (name, own) in enumerate(formats.items()):
        find(source, name, job=(i, 3), format=own, **options)
    parts = sorted(formats, key=lambda name: formats[name] != kind)
    assert "6 events from 3" in cli("merge", *parts, "-o", f"all.{ending}").out
    whole = find(source, f"whole.{ending}", format=kind, **options)
    assert contents(f"all.{ending}") == contents(whole)


def test_jobs_over_several_files_and_merging_in_stages(files, cli):
    jobs(files, 11)
    assert not cli("merge", "part*.root", "-o", "all.root").err
    assert contents("all.root") == contents(find(files, "whole.root"))
    parts = [
        find(files, f"e{i}.root", entries=text) for i, text in enumerate((":9", "9:30", "30:"))
    ]
    assert "only --entries 0:30" in cli("merge", *parts[:2], "-o", "most.root").err
    cli("merge", parts[2], "most.root", "-o", "all.root", "--force")
    assert contents("all.root") == contents("whole.root")


def test_runs_on_different_files_and_folders_of_outputs(files, cli):
    whole = contents(find(files, "whole.root"))
    cli("merge", find(files[:2], "a.root"), find(files[2:], "b.root"), "-o", "runs.root")
    assert contents("runs.root") == whole
    each = zvertex.find_files(files, output_dir="out", method="fsmw").outputs
    cli("merge", *each[::-1], "-o", "folder.root")
    assert contents("folder.root") == whole
    assert "file_index 2 are missing" in cli("merge", *each[:2], "-o", "o.root", status=1).err
    assert "both of in0.root" in cli("merge", "out", each[0], "-o", "o.root", status=1).err
    staged = [find(shutil.copy(files[i], "staged.root"), f"s{i}.root") for i in (0, 2)]
    assert "60 events" in cli("merge", *staged, "-o", "staged_all.root").out


def test_missing_repeated_and_unlike_jobs_are_refused(files, toy, cli):
    def refusal(*parts):
        said = cli("merge", *parts, "-o", "all.root", status=1).err
        assert not Path("all.root").exists()
        return said

    a, b, c = jobs(files, 3)
    assert "events 0:20. Of --job I/3, I = 0 is" in refusal(b, c)
    assert "events 20:40. Of --job I/3, I = 1 is" in refusal(a, c)
    assert "events 20:60. Of --job I/3, I = 1, 2 is" in refusal(a)
    assert "both hold the events 20:40" in refusal(a, b, shutil.copy(b, "again.root"), c)
    assert "not jobs of one run" in refusal(a, b, c, find(files, "whole.root"))
    assert "not an output" in refusal(a, b, c, files[0])
    for change, cause in (
        ({"method": "histmw"}, "method (fsmw and histmw)"),
        ({"config": {"fsmw": {"fraction": 0.33}}}, "settings.fraction"),
        ({"cut": "track_pt > 2"}, "cuts"),
        ({"keep": ["event"]}, "columns event (int64)"),
        ({"job": (1, 2)}, "both hold the events 30:40"),
    ):
        assert cause in refusal(a, b, find(files, "odd.root", **{"job": (2, 3)} | change))
    assert "not jobs of one run" in refusal(a, b, find(files[::-1], "odd.root", job=(2, 3)))
    write_tree(files[2], flat(toy[:35]))
    assert "fingerprint" in refusal(a, b, find(files, "odd.root", job=(2, 3)))
    Path(files[0]).unlink()
    odd = find(files, "odd.root", job=(2, 3), skip_bad_files=True)
    assert "whether they could open in0.root" in refusal(a, b, odd)
    assert "also an input" in cli("merge", a, b, c, "-o", c, "--force", status=2).err


def test_a_file_that_one_job_skipped_is_left_out_whole(toy, cli):
    files = [write_tree(f"{name}.root", flat(toy), basket=20) for name in "ab"]
    damage_last_basket(files[0])
    parts = jobs(files, 6, skip_bad_files=True)
    assert len(vertices(parts[0])["z"]) == 20
    assert "no rows for a file that was skipped" in cli("merge", *parts, "-o", "all.root").err
    assert contents("all.root") == contents(find(files, "whole.root", skip_bad_files=True))


def test_outputs_of_earlier_releases(files, cli):
    parts = jobs(files, 3)
    for part in parts:
        record = metadata(part)
        del record["run"]
        for source in record["inputs"]:
            del source["n_available"], source["fingerprint"]
        with uproot.update(part) as file:
            file["zvertex"] = json.dumps(record)
    assert "missing last job" in cli("merge", *parts[::-1], "-o", "all.root").err
    assert contents("all.root")[0] == contents(find(files, "whole.root"))[0]
    assert [source["n_events"] for source in metadata("all.root")["inputs"]] == [25, 0, 35]
    assert "No output" in cli("merge", parts[0], parts[2], "-o", "o.root", status=1).err
    cli("merge", EXPECTED / "vertices_v1.root", "-o", "v1.root")
    assert contents("v1.root")[0] == contents(str(EXPECTED / "vertices_v1.root"))[0]
