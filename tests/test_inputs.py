import contextlib
import http.server
import re
import shlex
import shutil
import threading
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot
from helpers import assert_close, flat, python, vertices, write_tree

import zvertex
from zvertex._io.events import MAX_TRACKS_PER_EVENT
from zvertex._io.sources import expand


@pytest.fixture
def path(toy):
    return write_tree("in.root", flat(toy))


@pytest.mark.parametrize(
    "name",
    ["a:b.root", "a.root:b", "a::b.root", "a[1].root", "a.root.1", "a b é*.root", "@a.root", "-x"],
)
def test_odd_names(path, toy, name):
    shutil.copy(path, name)
    assert zvertex.find_files(name, f"{name}.out", method="fsmw").n_events == len(toy)
    assert vertices(f"{name}.out")["z"].tolist() == zvertex.fsmw(toy.z, toy.pt).tolist()


def test_globs_folders_and_lists():
    for name in ("d/b.root", "d/a.root.1", "d/sub/c.root", "d/.hidden.root", "d/notes.txt"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).touch()
    assert expand("d").files == ["d/a.root.1", "d/b.root", "d/sub/c.root"]
    assert expand(["d/**/c.root", Path("d/b*")]).files == ["d/sub/c.root", "d/b.root"]
    Path("d/list.txt").write_text("sub/c.root\nd/b.root\n")
    assert expand("@d/list.txt").files == ["d/sub/c.root", "d/b.root"]
    with pytest.warns(zvertex.ZvertexWarning, match="more than once"):
        expand(["d/b.root", "./d/b.root"])
    Path("loop.txt").write_text("@loop.txt")
    Path("blank.txt").write_text("\n# nothing\n")
    for bad, message in {
        "x*": "no file matches",
        "@loop.txt": "itself",
        "@blank.txt": "no file",
        "@x": "cannot read",
    }.items():
        with pytest.raises(zvertex.DataError, match=message):
            zvertex.read(bad)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_text_files_as_people_save_them(encoding, newline):
    def save(name, text):
        Path(name).write_bytes(text.replace("\n", newline).encode(encoding))

    save("list.txt", '\n# files\n  é.root \n\n"b c.root"\n')
    assert expand("@list.txt").files == ["é.root", "b c.root"]
    save("s.json", '\n{"format_version": 1,\n\n"methods": {"fsmw": {"fraction": 0.2}}}\n')
    assert zvertex.Config.load("s.json").settings("fsmw")["fraction"] == 0.2


def test_the_last_cycle_is_the_default(toy):
    path = write_tree("in.root", flat(toy[:10]))
    write_tree(path, flat(toy), mode=uproot.update)
    assert len(zvertex.read(path)) == len(toy)
    assert len(zvertex.read(path, tree="events;1")) == 10
    with pytest.raises(zvertex.DataError, match="no cycle 'events;7'"):
        zvertex.read(path, tree="events;7")


def rows_of(events, numbers):
    counts = ak.to_numpy(ak.num(events.z))
    tracks = {"z0": ak.flatten(events.z), "p": ak.flatten(events.pt)}
    return tracks | {
        "mc": np.repeat(ak.to_numpy(events.truth), counts),
        "evt": np.repeat(numbers, counts),
    }


@pytest.mark.parametrize("kind", ["ttree", "rntuple"])
@pytest.mark.parametrize("chunk_size", [None, 7])
def test_one_row_per_track(toy, kind, chunk_size):
    numbers = np.uint64(2**63) + np.random.default_rng(0).permutation(len(toy)).astype(np.uint64)
    path = write_tree("in.root", rows_of(toy, numbers), "tracks", kind, basket=100)
    options = {"z": "z0", "pt": "p", "chunk_size": chunk_size}
    events = zvertex.read(path, truth="mc", cut="p > 1", **options)
    assert events.z.tolist() == toy.z[toy.pt > 1].tolist()
    assert events.truth.tolist() == toy.truth.tolist()
    zvertex.find_files(path, "out.root", method="fsmw", keep=["evt"], event="evt", **options)
    assert vertices("out.root")["evt"].tolist() == numbers.tolist()
    assert vertices("out.root")["entry"][1] == len(toy.z[0])


def test_scattered_rows_are_refused_unless_runs_tell_them_apart(toy):
    rows = rows_of(toy, np.arange(len(toy)) % 30)
    rows["period"] = rows_of(toy, np.arange(len(toy)) // 30)["evt"]
    path = write_tree("in.root", rows)
    with pytest.raises(zvertex.DataError, match="event 0 are not adjacent"):
        zvertex.read(path, z="z0", pt="p")
    assert zvertex.read(path, z="z0", pt="p", event="period,evt").z.tolist() == toy.z.tolist()


def test_units_and_doubts_about_them(toy):
    path = write_tree("in.root", {"z": toy.z / 10, "pt": toy.pt * 1000, "t": toy.truth})
    with pytest.warns(zvertex.ZvertexWarning) as caught:
        zvertex.read(path, z="z", pt="pt", truth="t")
    for warning, words in zip(caught, ["like MeV", "like cm", "units seem to differ"], strict=True):
        assert words in str(warning.message)
    events = zvertex.read(path, z="z", pt="pt", length_unit="cm", momentum_unit="mev")
    assert_close(events.z, toy.z, 1e-6)
    assert_close(events.pt, toy.pt, 1e-6)


@pytest.mark.parametrize("rows", [False, True])
@pytest.mark.parametrize("cut", ["evt % 2 == 0", "p > 0 & evt % 2 == 0", ["evt % 2 == 0", "p > 0"]])
def test_a_cut_on_events_keeps_their_rows_but_not_their_truth(toy, rows, cut):
    lists = {"z0": toy.z, "p": toy.pt, "mc": toy.truth, "evt": np.arange(60)}
    path = write_tree("in.root", rows_of(toy, np.arange(60)) if rows else lists)
    events = zvertex.read(path, z="z0", pt="p", truth="mc", cut=cut)
    assert (
        (ak.num(events.z) > 0).tolist() == np.isfinite(events.truth).tolist() == [True, False] * 30
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["inn.root"], "inn.root: there is no such file. Did you mean 'in.root'"),
        (["in.root:events"], "use --tree events"),
        (["in.root", "--tree", "event"], "no tree 'event'. Did you mean 'events'"),
        (["in.root", "--z", "trak_z"], "no branch 'trak_z'. Did you mean 'track_z'"),
        (["in.root", "--layout", "delphes"], "does not have layout delphes"),
        (["in.root", "--pt", "track_pt[track_pt > 1]"], "different lengths in entry 0"),
        (["in.root", "--pt", "track_z"], "negative pT"),
        (["in.root", "--cut", "track_pt"], "real number stands where a condition should"),
        (["in.root", "--keep", "track_z"], r"first\(track_z\)"),
        (["in.root", "--event", "event"], "row per track"),
        (["empty.root"], "empty.root: this file is empty"),
        (["text.root"], "text.root: this is not a ROOT file"),
        (["short.root"], "short.root: (this file is truncated|cannot be read)"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(path, cli, arguments, message):
    Path("empty.root").touch()
    Path("text.root").write_text("in.root\n")
    Path("short.root").write_bytes(Path(path).read_bytes()[:9000])
    before = set(Path().iterdir())
    errors = [
        line
        for line in cli("find", *arguments, "-o", "o.root", status=1).err.splitlines()
        if "error" in line
    ]
    assert len(errors) == 1
    assert re.search(message, errors[0])
    assert set(Path().iterdir()) == before


def test_every_cut_counts(path, toy, cli):
    cli("find", path, "-o", "o.root", "--cut", "track_pt > 2", "--cut", "track_z > 0")
    assert vertices("o.root")["n_tracks"].tolist() == ak.sum((toy.pt > 2) & (toy.z > 0), 1).tolist()


def test_rows_that_are_not_what_they_seem(path, toy):
    with pytest.raises(zvertex.DataError, match="one value per event"):
        zvertex.read(path, z="true_z", pt="1")
    rows = write_tree("rows.root", rows_of(toy, np.arange(60)))
    with pytest.raises(zvertex.DataError, match="differs between the rows"):
        zvertex.read(rows, z="z0", pt="p", truth="z0")


@pytest.mark.parametrize(
    ("branch", "change", "words"),
    [
        ("track_z", lambda z: z / 10, "looks like cm"),
        ("track_z_err", lambda error: error * 1000, "smaller unit"),
        ("true_z", lambda z: np.where(np.arange(60) == 4, -999.0, z), "-999 mm"),
    ],
)
def test_doubts_name_every_file_at_any_chunk_size(path, toy, branch, change, words):
    odd = [write_tree(f"{i}.root", flat(toy) | {branch: change(flat(toy)[branch])}) for i in "ab"]
    with pytest.warns(zvertex.ZvertexWarning) as caught:
        zvertex.read([path, *odd], chunk_size=2)
    assert re.match(f"a.root: .*{words}", str(caught[0].message))
    assert "also in b.root" in str(caught[-1].message)


def test_names_that_lead_nowhere_can_be_skipped(path):
    Path("failed_job").mkdir()
    with pytest.warns(zvertex.ZvertexWarning, match="Skipped 2 of 3"):
        summary = zvertex.find_files([path, "failed_job", "x*"], "o.root", skip_bad_files=True)
    assert "holds no *.root" in summary.skipped["failed_job"]


def test_no_list_is_replaced_by_the_output(path):
    Path("inner.txt").write_text(path)
    Path("outer.txt").write_text("@inner.txt")
    with pytest.raises(zvertex.UsageError, match="also an input"):
        zvertex.find_files("@outer.txt", "inner.txt", format="ttree", force=True)


def test_a_list_in_an_ascii_locale(path):
    shutil.copy(path, "é.root")
    Path("list.txt").write_text("é.root", encoding="utf-8")
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert "of 60" in python("-m", "zvertex", "find", "@list.txt", "-o", "o.root", **locale).stdout


def test_the_limit_on_tracks():
    huge = ak.unflatten(
        np.ones(MAX_TRACKS_PER_EVENT + 2, np.float32), [1, MAX_TRACKS_PER_EVENT + 1]
    )
    path = write_tree("in.root", {"track_z": huge, "track_pt": huge})
    with pytest.raises(zvertex.DataError, match="entry 1 has 2,000,001 tracks, over the limit"):
        zvertex.find_files(path, "out.root")


def test_names_cannot_drive_the_terminal(toy, cli):
    path = write_tree("in.root", flat(toy), "a\x1b[2Jb")
    assert "a\\x1b[2Jb" in cli("inspect", path).out
    assert "\x1b" not in cli("find", "no\x1b[2J.root", "-o", "o.root", status=1).err


def test_inspect_guesses_a_command_for_an_unknown_ntuple(toy, cli):
    branches = {
        "jet_pt": toy.pt[:, :2],
        "trk_vz": toy.z / 10,
        "trk_pT": toy.pt,
        "genVtxZ": toy.truth / 10,
    }
    path = write_tree("my file.root", branches, "ana/tree")
    find = next(line for line in cli("inspect", path).out.splitlines() if "  zvertex find" in line)
    cli(*shlex.split(find)[1:], "--method", "fsmw")
    assert_close(vertices("vertices.root")["z"], zvertex.fsmw(toy.z, toy.pt), 1e-3)


class WholeFiles(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


class ByteRanges(WholeFiles):
    def do_GET(self):
        wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        file = Path(self.translate_path(self.path))
        if not wanted or not file.exists():
            super().do_GET()
            return
        body = file.read_bytes()[int(wanted[1]) : int(wanted[2]) + 1]
        self.send_response(206)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


@contextlib.contextmanager
def serving(handler):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize("handler", [ByteRanges, WholeFiles])
def test_http_on_loopback(path, toy, handler):
    with serving(handler) as address:
        assert zvertex.read(f"{address}/{path}", chunk_size=20).z.tolist() == toy.z.tolist()
        with pytest.raises(zvertex.DataError, match=r"absent\.root: there is no such file"):
            zvertex.read(f"{address}/absent.root")


def test_linked_folders_are_followed_once():
    for name in ("d/a.root", "elsewhere/b.root"):
        Path(name).parent.mkdir()
        Path(name).touch()
    for link, target in {"linked": "../elsewhere", "twice": "../elsewhere", "circle": "."}.items():
        Path("d", link).symlink_to(target)
    assert expand("d").files == ["d/a.root", "d/linked/b.root"]
