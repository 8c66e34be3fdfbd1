"""The table over detectors in docs/accuracy.md, from the flat files of scripts/detectors.

Uncertainties are from resampling events. Differences are taken on the same events.
"""

import argparse
from collections import defaultdict
from pathlib import Path

import awkward as ak
import numpy as np
import uproot
from score_multivertex import TIERS, mean_of, pair_up, resampled, shown

import zvertex

SOFT, JETS = "minbias", "jets"  # neither counts in a card's signal efficiency
CONE, JET_WEIGHT, CANDIDATES = 0.4, 0.8, 8


def load(folder):
    """The samples of each card, by process, and its windows for all vertices and for the signal."""
    cards, windows = defaultdict(dict), {}
    for path in sorted(folder.glob("*.root")):
        card, process = path.stem.rsplit("_", 1)
        with uproot.open(path) as file:
            cards[card][process] = file["events"].arrays()
            windows[card] = tuple(map(float, str(file["windows"]).split()))
    return cards, windows


def find(events, window, config):
    names = [name for name in ("z", "pt", *TIERS["d0"]) if f"track_{name}" in events.fields]
    settings = {**(config.methods.get("multivertex", {}) if config else {}), "window": window}
    tracks = {name: events[f"track_{name}"] for name in names}
    return zvertex.find_all(**tracks, config={"multivertex": settings})


def vertex_scores(found_z, events, match):
    """Efficiency and spurious share, in %."""
    partners, _ = pair_up(found_z, events, match)
    wanted = ak.sum(events.true_vertex_n_tracks > 1)
    return 100 * ak.sum(partners > 1) / wanted, 100 * ak.mean(partners == 0)


def at_rate(vertices, events, match, spurious):
    """The efficiency with the least probable vertices left out until no more are spurious."""
    probabilities = ak.to_numpy(ak.flatten(vertices.probability))
    for least in np.quantile(probabilities, np.arange(0, 0.9, 0.01)):
        scores = vertex_scores(vertices.z[vertices.probability >= least], events, match)
        if scores[1] <= spurious:
            return scores[0]
    return np.nan


def by_jets(events, found):
    """The vertex that CMS' kind of ranking takes: ΣpT² of track jets, and missing pT squared.

    Jets are cones about the hardest track left, and a lone track counts in full.
    """
    chosen = np.full(len(events), np.nan)
    columns = (events.track_pt, events.track_eta, events.track_phi, found.track_vertex)
    for number, (*tracks, owners) in enumerate(zip(*(c.tolist() for c in columns), strict=True)):
        tracks, owners, vertices = np.array(tracks), np.array(owners), found.vertices[number]
        sum_pt = np.bincount(owners + 1, tracks[0], len(vertices) + 1)[1:]
        if len(best := np.argsort(-sum_pt * np.sqrt(vertices.sum_pt2.to_numpy()))[:CANDIDATES]):
            scores = [_jet_score(*tracks[:, owners == k]) for k in best]
            chosen[number] = vertices.z[best[np.argmax(scores)]]
    return chosen


def _jet_score(pt, eta, phi):
    vectors, left = pt * np.exp(1j * phi), np.ones(len(pt), bool)
    score = max(abs(vectors.sum()) - 2 * np.sqrt(pt.sum()), 0) ** 2
    for seed in np.argsort(-pt):
        if left[seed]:
            turn = (phi - phi[seed] + np.pi) % (2 * np.pi) - np.pi
            inside = left & (np.hypot(eta - eta[seed], turn) < CONE)
            score += abs(vectors[inside].sum() * (JET_WEIGHT if inside.sum() > 1 else 1)) ** 2
            left &= ~inside
    return score


def lead(ours, theirs):
    return resampled(np.mean, 100.0 * ours - 100.0 * theirs)


def score_card(samples, windows, config):
    """Its row of the table, its lead in the signal, and a row for each process."""
    match, window = windows
    found = {name: find(events, window, config) for name, events in samples.items()}
    rows, leads = [], []
    for name, events in samples.items():
        if name == SOFT:
            continue
        z = [found[name].z, events.amvf_z, *([by_jets(events, found[name])] * (name == JETS))]
        ours, amvf, *jets = (abs(np.asarray(each - events.true_z)) < window for each in z)
        rows.append(
            [
                name,
                shown(resampled(np.mean, 100.0 * ours)),
                shown(lead(ours, amvf)),
                shown(lead(ours, jets[0])) if jets else "",
                shown(lead(np.asarray(found[name].confidence), ours)),
            ]
        )
        if name != JETS:
            leads.append((ours, amvf))
    events = ak.concatenate(list(samples.values()))
    vertices = ak.concatenate([each.vertices for each in found.values()])
    ours, amvf = (vertex_scores(z, events, match) for z in (vertices.z, events.amvf_vertex_z))
    signal = lead(*map(np.concatenate, zip(*leads, strict=True))) if leads else None
    row = [
        "" if signal is None else shown(signal),
        f"{ours[0]:.1f}",
        f"{at_rate(vertices, events, match, amvf[1]):.1f}",
        f"{amvf[0]:.1f}",
        f"{ours[1]:.2f}",
        f"{100 * (1 - ak.mean(vertices.probability)):.2f}",
        f"{amvf[1]:.2f}",
    ]
    return row, signal, rows


def show(header, rows):
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(row)} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="what detector.py expand wrote")
    parser.add_argument("--config", type=zvertex.Config.load, help="a settings file")
    arguments = parser.parse_args()
    cards, windows = load(arguments.folder)
    scores = {card: score_card(cards[card], windows[card], arguments.config) for card in cards}
    header = ["card", "signals over AMVF", "vertices, %", "at AMVF's rate", "AMVF"]
    mean = mean_of([signal for _, signal, _ in scores.values() if signal is not None])
    show(
        [*header, "spurious, %", "1 - probability", "AMVF"],
        [*([card, *row] for card, (row, _, _) in scores.items()), ["mean", shown(mean)]],
    )
    show(
        ["card", "process", "signals, %", "over AMVF", "over track jets", "confidence - found"],
        [[card, *row] for card, (_, _, rows) in scores.items() for row in rows],
    )


if __name__ == "__main__":
    main()
