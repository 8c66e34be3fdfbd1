"""The rarer ways in which ROOT stores numbers, against the values that it was given."""

import importlib.util
import json
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot
from helpers import EXPECTED, python

import zvertex
from zvertex._io.files.opening import Location, open_file
from zvertex._io.files.retrying import RetryPolicy

needs_root = pytest.mark.skipif(not importlib.util.find_spec("ROOT"), reason="needs ROOT")
Z = [[-80 + i * 37 % 160 + k / 8 for k in range(3 + i % 4)] for i in range(60)]
CHUNK_SIZES = [None, 7, 20]


def opened(path, tree="events"):
    return open_file(Location.of(str(path), RetryPolicy())).tree(tree)


@pytest.mark.parametrize("chunk_size", CHUNK_SIZES)
def test_baskets_in_the_record_of_the_tree(chunk_size):
    path = EXPECTED / "tree_filled_in_memory.root"
    expected = uproot.open(path)["events"]["track_z"].array().tolist()
    assert zvertex.read(path, chunk_size=chunk_size).z.tolist() == expected
    assert zvertex.read(path, entries=(3, 20), chunk_size=chunk_size).z.tolist() == expected[3:20]


@pytest.mark.parametrize("chunk_size", CHUNK_SIZES)
def test_baskets_without_offsets(chunk_size):
    path = EXPECTED / "tree_without_offsets.root"
    assert zvertex.read(path, chunk_size=chunk_size).z.tolist() == Z


@pytest.mark.parametrize("chunk_size", CHUNK_SIZES)
def test_late_fields_after_hadd(chunk_size):
    events = zvertex.read(EXPECTED / "late_fields_after_hadd.root", chunk_size=chunk_size)
    assert events.z.tolist() == ([[]] * 30 + Z[30:]) * 2


@pytest.mark.parametrize(
    ("name", "step"),
    [("z_mantissa", 2**-8), ("z_range", 400 / 2**24), ("z_half_range", 400 / 2**20)],
)
def test_packed_arrays(name, step):
    tree = opened(EXPECTED / "packed_float_arrays.root")
    assert ak.all(abs(tree.read(name, 3, 40) - ak.Array(Z[3:40])) <= step)
    assert tree.type_names()[name] in ("Float16_t[]", "Double32_t[]")
    assert ak.all(abs(tree.read("fixed", 3, 40) - ak.Array(Z[3:40])[:, :3]) <= 400 / 2**24)


# It writes the files, and prints what ROOT reads back from those whose values are rounded.
WRITER = r'''
import json, ROOT
ROOT.gInterpreter.Declare(r"""
#include <ROOT/RNTupleModel.hxx>
#include <ROOT/RNTupleWriter.hxx>
double value(int i, int k) { return -80 + i * 37 % 160 + k / 8.; }
struct Tracks {
   int n;
   Double32_t one;      //[-2pi,2pi,12]
   Double32_t fixed[3]; //[-200,200,10]
   Double32_t *counted; //[n][-200,200,14]
   Float16_t *half;     //[n][0,0,9]
   float *plain;        //[n]
};
void trees(std::vector<std::string> packings) {
   for (bool sparse : {false, true}) {
      TFile file(sparse ? "sparse.root" : "usual.root", "recreate");
      TTree tree("events", "");
      ROOT::TIOFeatures features;
      features.Set(ROOT::Experimental::EIOFeatures::kGenerateOffsetMap);
      if (sparse) tree.SetIOFeatures(features);
      int n; float f[6], pairs[6][2]; double d[6], small[6];
      std::vector<float> vector; std::vector<std::vector<float>> nested;
      Tracks tracks{0, 0, {}, d, f, f};
      tree.Branch("n", &n, "n/I");
      tree.Branch("pairs", pairs, "pairs[n][2]/F", 300);
      tree.Branch("vector", &vector, 300);
      tree.Branch("nested", &nested, 300);
      if (!sparse) tree.Branch("t.", &tracks);
      for (size_t p = 0; p < packings.size(); p++) {
         auto name = "p" + std::to_string(p);
         void *at = packings[p][0] == 'f' ? (void *)f : (void *)d;
         tree.Branch(name.c_str(), at, (name + "[n]/" + packings[p]).c_str(), 300);
      }
      for (int i = 0; i < 60; i++) {
         tracks.n = n = 3 + i % 4;
         for (int k = 0; k < n; k++) d[k] = f[k] = pairs[k][0] = pairs[k][1] = value(i, k);
         vector.assign(f, f + n);
         nested.assign(2, vector);
         tracks.one = d[0] / 20;
         std::copy(d, d + 3, tracks.fixed);
         tree.Fill();
      }
      file.Write();
   }
}
void late() {
   auto writer = ROOT::RNTupleWriter::Recreate(ROOT::RNTupleModel::Create(), "events", "late.root");
   std::shared_ptr<std::vector<float>> z;
   std::shared_ptr<std::array<float, 3>> three;
   std::shared_ptr<int> n;
   for (int i = 0; i < 60; i++) {
      if (i == 0 || i == 30) {
         auto updater = writer->CreateModelUpdater();
         updater->BeginUpdate();
         if (i == 0) updater->MakeField<int>("event");
         else {
            z = updater->MakeField<std::vector<float>>("z");
            three = updater->MakeField<std::array<float, 3>>("three");
            n = updater->MakeField<int>("n");
         }
         updater->CommitUpdate();
      }
      if (z) {
         z->resize(*n = 3 + i % 4);
         for (int k = 0; k < *n; k++) (*z)[k] = value(i, k);
         std::copy(z->begin(), z->begin() + 3, three->begin());
      }
      writer->Fill();
      if (i % 20 == 19) writer->CommitCluster();
   }
}
std::vector<double> values(TTree *tree, const char *name) {
   auto n = tree->Draw(name, "", "goff");
   return {tree->GetV1(), tree->GetV1() + n};
}
""")
ROOT.trees(PACKINGS)
ROOT.late()
file = ROOT.TFile("usual.root")
names = [f"p{i}" for i in range(len(PACKINGS))] + ["t.one", "t.fixed", "t.counted", "t.half"]
json.dump({n: list(ROOT.values(file["events"], n)) for n in names}, open("read.json", "w"))
'''
PACKINGS = [
    *("d", "f", "d[-200,200]", "f[-200,200,9]", "d[0,0,8]", "f[0,0,5]", "d[0,0,20]", "f[0,0,20]"),
    *("d[-2pi,twopi,12]", "f[-pi/2,pi,12]", "d[-1e2,1.5e2,16]"),
]


@pytest.fixture(scope="module")
def by_root(tmp_path_factory):
    folder = tmp_path_factory.mktemp("by_root")
    python("-c", f"import os; os.chdir({str(folder)!r}); PACKINGS = {PACKINGS}\n{WRITER}")
    return Path(folder)


@needs_root
@pytest.mark.parametrize("file", ["usual.root", "sparse.root"])
def test_every_packing_is_read_as_root_reads_it(by_root, file):
    tree, offsets = opened(by_root / file), np.cumsum([0, *map(len, Z)])
    for name, expected in json.loads((by_root / "read.json").read_text()).items():
        if name.startswith("p"):
            part = ak.ravel(tree.read(name, 11, 47))
            np.testing.assert_allclose(
                part, expected[offsets[11] : offsets[47]], atol=3e-5, err_msg=name
            )
        elif file == "usual.root":
            whole = ak.ravel(tree.read(name, 0, 60))
            np.testing.assert_allclose(whole, expected, atol=3e-5, err_msg=name)


@needs_root
@pytest.mark.parametrize("file", ["usual.root", "sparse.root"])
def test_lists_of_every_kind_with_and_without_offsets(by_root, file):
    tree = opened(by_root / file)
    expected = {"vector": Z, "nested": [[z, z] for z in Z]}
    expected["pairs"] = [[[value] * 2 for value in z] for z in Z]
    for name, values in (expected | ({"t.plain": Z} if file == "usual.root" else {})).items():
        for start, stop in [(0, 0), (0, 60), (11, 47), (59, 60)]:
            assert tree.read(name, start, stop).tolist() == values[start:stop], name


@needs_root
def test_late_fields_of_every_kind(by_root):
    tree = opened(by_root / "late.root")
    expected = {
        "z": [[]] * 30 + Z[30:],
        "three": [[0] * 3] * 30 + [z[:3] for z in Z[30:]],
        "n": [0] * 30 + [len(z) for z in Z[30:]],
    }
    for name, values in expected.items():
        for start, stop in [(0, 0), (0, 60), (3, 9), (25, 35), (41, 60)]:
            assert tree.read(name, start, stop).tolist() == values[start:stop], name
