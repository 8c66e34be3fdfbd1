"""The C function that ROOT calls, here called through ctypes, so that no ROOT is needed."""

import ctypes

import numpy as np
import pytest
from hostile import hostile_events

import zvertex
from zvertex._arrays.lists import Lists
from zvertex._arrays.quantities import FOR_FINDERS, Per, names_per
from zvertex._arrays.tracks import tracks_of
from zvertex._finders.finder import Finder
from zvertex._finders.method import EXTRAS
from zvertex._finders.registry import all_methods
from zvertex._finders.whole_event import outputs_of
from zvertex._run.rdataframe.native import function_of


def one_by_one(finder, tracks, extras):
    function, outputs = (
        function_of(finder, True, "t" in tracks.columns).ctypes,
        outputs_of(finder, extras),
    )
    found = {output.name: [] for output in outputs.columns}
    for at in range(len(tracks)):
        event = tracks.take(slice(at, at + 1))
        table = np.full((len(FOR_FINDERS), max(len(event.z), 1)), np.nan)
        lengths = np.array([name in names_per(Per.EVENT) for name in FOR_FINDERS], np.int64)
        for name, values in event.columns.items():
            row = FOR_FINDERS.index(name)
            table[row, : len(values)], lengths[row] = values, len(values)
        numbers, lists = np.empty(outputs.n_numbers), np.empty((outputs.n_lists, len(event.z)))
        pointers = (
            a.ctypes.data_as(ctypes.POINTER(np.ctypeslib.as_ctypes_type(a.dtype)))
            for a in (table, lengths, numbers, lists)
        )
        assert function(*pointers, len(lists)) == 1
        for output in outputs.columns:
            if output.length is None:
                found[output.name].append(numbers[output.place])
            else:
                found[output.name].extend(lists[output.place, : int(numbers[output.length])])
    return found, outputs


@pytest.mark.parametrize("method", list(all_methods()), ids=lambda method: method.name)
def test_every_column_of_every_method_equals_finds(toy, method):
    real = {name: toy[name][:20] for name in FOR_FINDERS if name in toy.fields}
    extreme = dict(zip(("z", "pt", "z_err"), (c[:80] for c in hostile_events()), strict=True))
    finder = Finder.of(method.name, {method.name: {"min_pt": 1.1}})
    statuses = set()
    for arrays, extras in ((real, ()), (real, method.extras), (extreme, method.extras)):
        tracks, _ = tracks_of(**arrays)
        found, outputs = one_by_one(finder, tracks, extras)
        expected = finder(tracks, 1, extras)
        for output, (name, values) in zip(outputs.columns, expected.items(), strict=True):
            extra, _, field = name.partition(".")
            assert output.flat_name == (f"{EXTRAS[extra].stem}_{field}" if field else name)
            values = values.values if isinstance(values, Lists) else values
            actual = np.nan_to_num(found[name]) if output.dtype.kind == "i" else found[name]
            np.testing.assert_array_equal(actual, values, name)
        statuses |= set(found["status"])
    assert statuses >= {0, 1, 2}


def test_with_times_and_a_tilted_beam():
    toy, finder = zvertex.simulate(6, pileup=60, time=True), Finder.of("multivertex", None)
    given = {name: toy[name] for name in FOR_FINDERS if name in toy.fields}
    tracks, _ = tracks_of(**given, beam_slope_x=1e-4, origin_y=0.5)
    for extras in ((), ("vertices", "track_vertex", "association")):
        found, expected = one_by_one(finder, tracks, extras)[0], finder(tracks, 1, extras)
        for actual, values in zip(found.values(), expected.values(), strict=True):
            np.testing.assert_array_equal(actual, getattr(values, "values", values))
        assert np.isfinite(found["t"]).all()
