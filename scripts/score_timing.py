"""The table in docs/accuracy.md, with a column for each group of flat files with times and truth.

    score_timing.py all/cms-phase2_*.root --versus forward.root

Uncertainties are from resampling events. Differences are taken on the same events.
"""

import argparse
import time
from pathlib import Path

import awkward as ak
import numpy as np
import uproot
from score_multivertex import pair_up, resampled, shown

import zvertex

SPACE = ("z", "pt", "z_err", "eta", "phi", "d0", "d0_err", "cov_d0_z0", "charge")
TIME = ("t", "t_err", "path_length")
MATCH, WINDOW, TIME_WINDOW = 0.3, 1.0, 0.06  # mm for all vertices, mm for the signal, ns
ODDS = (8, 4, 2, 1, 0.5, 0.25)  # times the default min_odds, to reach any spurious share
KEPT, MAX_ETA, PT_CAP = 0.95, 3.0, 100.0


def core(values):
    values = values[np.isfinite(values)]
    return 1.4826 * np.median(abs(values - np.median(values)))


def load(paths):
    """With the branches of any file. They are missing in the events of a file that lacks them."""
    parts = [uproot.open(path)["events"].arrays() for path in paths]
    merged = ak.merge_union_of_records(ak.concatenate(parts), axis=0)
    return ak.zip({name: merged[name] for name in merged.fields}, depth_limit=1)


def tracks(events, names):
    return {name: events[f"track_{name}"] for name in names}


def counts(found_z, events):
    """For each event: true vertices found and wanted, and found ones spurious and in all."""
    partners, _ = pair_up(found_z, events)
    parts = (partners > 1, events.true_vertex_n_tracks > 1, partners == 0, partners >= 0)
    return np.stack([ak.to_numpy(ak.sum(part, axis=1)) for part in parts], axis=1)


def rates(table):
    total = table.sum(axis=0)
    return 100 * total[..., 0] / total[..., 1], 100 * total[..., 2] / total[..., 3]


def lead(ours, theirs):
    """In points, at their spurious share. `ours` is [event, setting, count]."""
    (found, spurious), (their_found, their_spurious) = rates(ours), rates(theirs)
    return np.interp(their_spurious, spurious, found, left=np.nan) - their_found


def time_pulls(found, events):
    """Each vertex against the collision that most of its tracks' weight in z comes from."""
    n_found, n_true = ak.num(found.vertices), ak.num(events.true_vertex_t)
    used = (found.track_vertex >= 0) & (events.track_vertex >= 0)
    vertex, true, weight = (
        ak.to_numpy(ak.flatten(values[used]))
        for values in (
            found.track_vertex + (np.cumsum(n_found) - n_found),
            events.track_vertex + (np.cumsum(n_true) - n_true),
            1 / (events.track_z_err**2 + (MATCH / 3) ** 2),
        )
    )
    pairs, inverse = np.unique(np.stack([vertex, true]), axis=1, return_inverse=True)
    order = np.lexsort((-np.bincount(inverse.ravel(), weight), pairs[0]))
    vertex, true = pairs[:, order][:, np.diff(pairs[0, order], prepend=-1) > 0]
    t, error = (ak.to_numpy(ak.flatten(found.vertices[name])) for name in ("t", "t_err"))
    return (t[vertex] - ak.to_numpy(ak.flatten(events.true_vertex_t))[true]) / error[vertex]


def pileup_kept(association, events):
    """The pile-up tracks that pass the cut which keeps that share of the signal's prompt pT."""
    central = abs(events.track_eta) < MAX_ETA
    is_signal = central & (events.track_vertex == 0) & (events.track_origin == 0)
    own, pt = (ak.to_numpy(ak.flatten(x[is_signal])) for x in (association, events.track_pt))
    order = np.argsort(own)
    lost = np.cumsum(np.minimum(pt[order], PT_CAP))
    cut = own[order][lost.searchsorted((1 - KEPT) * lost[-1])]
    return ak.sum(central & (events.track_vertex != 0) & (association >= cut))


def cost(events):
    """CPU time with time over that without: the least of several turns each."""
    given = [tracks(events[:100], names) for names in (SPACE, SPACE + TIME)]
    seconds = np.empty((9, 2))
    for turn, which in np.ndindex(seconds.shape):
        start = time.process_time()
        zvertex.find_all(**given[which])
        seconds[turn, which] = time.process_time() - start
    return seconds[:, 1].min() / seconds[:, 0].min()


def column(paths):
    events = load(paths)
    both = [tracks(events, names) for names in (SPACE, SPACE + TIME)]
    plain, timed = (zvertex.find_all(**given) for given in both)
    default = zvertex.Config().settings("multivertex")["min_odds"]
    configs = [{"multivertex": {"min_odds": default * factor}} for factor in ODDS]
    scan = [counts(zvertex.find_all(**both[1], config=c).vertices.z, events) for c in configs]
    scan, before = np.stack(scan, axis=1), counts(plain.vertices.z, events)
    right = [ak.to_numpy(abs(found.z - events.true_z) < WINDOW) for found in (plain, timed)]
    miss = ak.to_numpy(timed.t - events.true_t)[right[1]]
    shares = [zvertex.find(**g, method="multivertex", association=True).association for g in both]
    kept = [pileup_kept(x[right[0] & right[1]], events[right[0] & right[1]]) for x in shares]
    over_amvf = ""
    if "amvf4d_z" in events.fields:
        has = ak.to_numpy(ak.fill_none(np.isfinite(events.amvf4d_cpu_ms), False))
        theirs = counts(ak.drop_none(events.amvf4d_vertex_z[has]), events[has])
        over_amvf = shown(resampled(lead, scan[has], theirs))
    return {
        "events": len(events),
        "vertices found and spurious without time, %": "{:.1f}, {:.1f}".format(*rates(before)),
        "with time, %": "{:.1f}, {:.1f}".format(*rates(counts(timed.vertices.z, events))),
        "points gained at an equal spurious share": shown(resampled(lead, scan, before)),
        "the same over AMVF with time": over_amvf,
        "points gained in signals found": shown(
            resampled(np.mean, 100.0 * right[1] - 100 * right[0])
        ),
        "the signal's time: core, ps": shown(resampled(core, 1e3 * miss)),
        "within 60 ps, %": shown(resampled(np.mean, 100.0 * (abs(miss) < TIME_WINDOW))),
        "pulls of `t_err`: the signal's, and all vertices'": (
            f"{core(miss / ak.to_numpy(timed.t_err)[right[1]]):.2f}, "
            f"{core(time_pulls(timed, events)):.2f}"
        ),
        "pile-up tracks kept, over those without time": f"{kept[1] / kept[0]:.2f}",
        "CPU time over that without time": f"{cost(events):.1f}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--versus", nargs="+", type=Path, action="append", default=[])
    arguments = parser.parse_args()
    columns = [column(paths) for paths in (arguments.files, *arguments.versus)]
    for name in columns[0]:
        print(f"| {name} | {' | '.join(str(each[name]) for each in columns)} |")


if __name__ == "__main__":
    main()
