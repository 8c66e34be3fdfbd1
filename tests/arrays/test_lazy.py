import awkward as ak
import pytest
from helpers import DATA

import zvertex

TRACKS = {"z", "pt"}
CALLS = {
    "find": (lambda e: zvertex.find(e.z, e.pt, e.z_err, charge=e.spare), {*TRACKS, "z_err"}),
    "beam": (
        lambda e: zvertex.find(e.z, e.pt, eta=e.spare, phi=e.spare, beam_x=0.5),
        {*TRACKS, "spare"},
    ),
    "lists": (lambda e: zvertex.find(e.z, e.pt, candidates=True, association=True), TRACKS),
    "no errors": (lambda e: zvertex.find(e.z, e.pt, e.z_err, method="fsmw"), TRACKS),
    "find_all": (
        lambda e: zvertex.find_all(e.z, e.pt, hint_z=e.truth, hint_z_err=15),
        {*TRACKS, "truth"},
    ),
    "fsmw": (lambda e: zvertex.fsmw(e.z, zvertex.pt_weights(e.pt, power=2)), TRACKS),
    "histmw": (lambda e: zvertex.histmw(e.z), {"z"}),
    "epdfmw": (lambda e: zvertex.epdfmw(e.z[e.pt > 1][e.truth > 0]), {*TRACKS, "truth"}),
    "gaps": (lambda e: zvertex.pt_weights(ak.mask(e.pt, e.truth > 0)), {"pt", "truth"}),
}


@pytest.fixture(scope="module")
def events(toy):
    fields = {name: toy[name] for name in ("z", "pt", "z_err", "truth")}
    return ak.to_packed(ak.zip(fields | {"spare": toy.z * 0}, depth_limit=1))


def buffers_of(events):
    """The form, the buffers, and the field that each node belongs to."""
    form, _, buffers = ak.to_buffers(events)
    owners = {}
    for field, content in zip(form.fields, form.contents, strict=True):
        owners |= {node.form_key: field for node in (content, getattr(content, "content", content))}
    return form, buffers, owners


@pytest.mark.parametrize(("call", "needed"), CALLS.values(), ids=CALLS)
def test_a_tracer_gives_the_type_and_touches_only_what_is_needed(events, call, needed):
    form, _, owners = buffers_of(events)
    tracer, report = ak.typetracer.typetracer_with_report(form, highlevel=True)
    traced = call(tracer)
    assert ak.backend(traced) == "typetracer"
    assert traced.type.content == call(events).type.content
    assert str(traced.type).startswith("## * ")
    assert {owners[key] for key in report.data_touched} == needed


@pytest.mark.parametrize("name", ["lists", "find_all", "fsmw", "gaps"])
def test_a_tracer_keeps_a_known_length(events, name):
    call, _ = CALLS[name]
    assert call(ak.to_backend(events, "typetracer")).type == call(events).type


@pytest.mark.parametrize(("call", "needed"), CALLS.values(), ids=CALLS)
def test_virtual_arrays_load_only_what_is_needed(events, call, needed):
    (form, buffers, owners), loaded = buffers_of(events), set()

    def loader(key):
        return lambda: loaded.add(owners[key.partition("-")[0]]) or buffers[key]

    found = call(ak.from_buffers(form, len(events), {key: loader(key) for key in buffers}))
    assert loaded == needed
    assert ak.array_equal(found, call(events), equal_nan=True)


def test_coffea_reads_only_the_needed_branches(ttbar):
    nanoevents, log = pytest.importorskip("coffea.nanoevents"), []
    events = nanoevents.NanoEventsFactory.from_root(
        {DATA / "ttbar_mu20.root": "events"},
        schemaclass=nanoevents.BaseSchema,
        mode="virtual",
        access_log=log,
    ).events()
    found = zvertex.find(events.track_z, events.track_pt, events.track_z_err, method="fsmw")
    assert {getattr(entry, "branch", entry) for entry in log} == {"track_z", "track_pt"}
    assert found.z.tolist() == zvertex.fsmw(ttbar.z, ttbar.pt).tolist()


def test_what_types_show_to_be_wrong_is_refused_at_once(events):
    tracer = ak.to_backend(events, "typetracer")
    with pytest.raises(zvertex.DataError, match="z has one dimension"):
        zvertex.fsmw(tracer.truth)
    with pytest.raises(zvertex.DataError, match="z and pt must both be one sample, or both many"):
        zvertex.find(tracer.z, tracer.truth)
    with pytest.raises(zvertex.DataError, match="Pick a numeric field"):
        zvertex.pt_weights(ak.zip({"pt": tracer.pt}))
    with pytest.raises(zvertex.UsageError, match="ties"):
        zvertex.fsmw(tracer.z, ties="right")
    with pytest.raises(zvertex.DataError, match=r"x is a lazy array.*Compute it first"):
        zvertex.estimators.hsm(tracer.z)


def test_dask_awkward(ttbar):
    """It pins an old dask, so this runs only where somebody has installed it."""
    dak = pytest.importorskip("dask_awkward")
    import uproot

    def call(e):
        weights = zvertex.pt_weights(e.track_pt, power=2)
        found = zvertex.find(e.track_z, e.track_pt, e.track_z_err, method="histmw")
        every = zvertex.find_all(e.track_z, e.track_pt, beam_x=e.true_z * 0)
        return found.z - zvertex.fsmw(e.track_z, weights, fraction=0.2) + every.n_vertices

    lazy = uproot.dask({DATA / "ttbar_mu20.root": "events"}, steps_per_file=3)
    expected = call(lazy.compute()).tolist()
    for result in (call(lazy), dak.map_partitions(call, lazy)):
        assert result.compute().tolist() == expected
        (needed,) = dak.report_necessary_columns(result).values()
        assert needed == {"track_z", "track_pt", "true_z"}
    with pytest.raises(zvertex.DataError, match="z is a dask-awkward array, but pt is not"):
        zvertex.find(lazy.track_z, ttbar.pt)
    with pytest.raises(zvertex.DataError, match="partitioned differently"):
        zvertex.find(lazy.track_z, lazy.track_pt.repartition(npartitions=1))
