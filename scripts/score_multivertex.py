"""The figures of docs/accuracy.md, from the flat samples that scripts/events makes.

Uncertainties are from resampling events. Differences are taken on the same events.
"""

import argparse
from pathlib import Path

import awkward as ak
import numpy as np
import uproot

import zvertex

MATCH, WINDOW, HINT = 0.3, 1.0, 15.0  # mm
ENDINGS = ("mu60", "mu200", "dirty")
TIERS = {
    "d0": ("z_err", "eta", "phi", "d0", "d0_err", "cov_d0_z0", "charge"),
    "angles": ("z_err", "eta", "phi", "charge"),
    "z": ("z_err",),
    "no errors": (),
}


def find(events, tier, config, **hint):
    tracks = {name: events[f"track_{name}"] for name in ("z", "pt", *TIERS[tier])}
    return zvertex.find_all(**tracks, **hint, config=config)


def core(values):
    return 1.4826 * np.median(np.abs(values - np.median(values)))


def resampled(statistic, *columns):
    random, n = np.random.default_rng(0), len(columns[0])
    draws = (random.integers(n, size=n) for _ in range(200))
    error = np.std([statistic(*(column[rows] for column in columns)) for rows in draws])
    return np.array([statistic(*columns), error])


def shown(figure, digits=1):
    return "{:.{digits}f} ± {:.{digits}f}".format(*figure, digits=digits)


def mean_of(figures):
    values, errors = np.transpose(figures)
    return values.mean(), np.linalg.norm(errors) / len(errors)


def pair_up(found_z, events, match=MATCH):
    """Each found vertex's partner, closest pairs first: its number of tracks, and the residual."""
    partners, residuals = [], []
    lists = (found_z, events.true_vertex_z, events.true_vertex_n_tracks)
    for found, true, n_tracks in zip(*(x.tolist() for x in lists), strict=True):
        differences = np.subtract.outer(found, true)
        pairs = np.argwhere(abs(differences) < match)
        partner, residual = [0] * len(found), [np.nan] * len(found)
        for i, j in pairs[np.argsort(abs(differences)[tuple(pairs.T)], kind="stable")].tolist():
            if not partner[i] and n_tracks[j]:
                partner[i], residual[i], n_tracks[j] = n_tracks[j], differences[i, j], 0
        partners.append(partner)
        residuals += residual
    return ak.Array(partners), np.array(residuals)


def percent(part, whole):
    columns = (np.asarray(ak.sum(lists, axis=1)) for lists in (part, whole))
    return resampled(lambda a, b: 100 * a.sum() / b.sum(), *columns)


def all_vertices(samples, config):
    yield ["sample", "finder", "efficiency, %", "spurious, %", "core, µm", "pull width"]
    groups = {key: [e for n, e in samples.items() if n.endswith(key)] for key in ENDINGS}
    for label, group in groups.items():
        if not group:
            continue
        events = ak.concatenate(group)
        ours = {f"multivertex, {tier}": find(events, tier, config).vertices for tier in TIERS}
        lists = {name: vertices.z for name, vertices in ours.items()}
        for name in references(events):
            lists[name] = events[f"{name}_vertex_z"]
        for name, found_z in lists.items():
            partners, residuals = pair_up(found_z, events)
            wanted = np.asarray(ak.flatten(partners)) > 1
            errors = np.asarray(ak.flatten(ours[name].z_err)) if name in ours else np.nan
            yield [
                label,
                name,
                shown(percent(partners > 1, events.true_vertex_n_tracks > 1), 2),
                shown(percent(partners == 0, partners >= 0), 2),
                f"{1e3 * core(residuals[wanted]):.1f}",
                f"{core((residuals / errors)[wanted]):.2f}" if name in ours else "",
            ]


def references(events):
    return [name for name in ("amvf", "cms") if f"{name}_z" in events.fields]


def misses(z, events):
    return np.asarray(z - events.true_z)


def efficiency(miss):
    return 100 * np.mean(abs(miss) < WINDOW)


def signal(samples, config):
    others = references(next(iter(samples.values())))
    yield [
        "sample",
        *TIERS,
        "hint",
        "adaptive",
        *others,
        "d0 - amvf",
        "z - adaptive",
        "core / amvf",
    ]
    clean = []
    for name, events in samples.items():
        found = {tier: find(events, tier, config).z for tier in TIERS}
        found["hint"] = find(events, "d0", config, **hint_for(events)).z
        found["adaptive"] = zvertex.find(events.track_z, events.track_pt, events.track_z_err).z
        found |= {other: events[f"{other}_z"] for other in others}
        miss = {key: misses(z, events) for key, z in found.items()}
        row = [resampled(efficiency, values) for values in miss.values()]
        for pair in ("d0", "amvf"), ("z", "adaptive"):
            row.append(resampled(lambda a, b: efficiency(a) - efficiency(b), *map(miss.get, pair)))
        both = (abs(miss["d0"]) < WINDOW) & (abs(miss["amvf"]) < WINDOW)
        row.append(resampled(lambda a, b: core(a) / core(b), miss["d0"][both], miss["amvf"][both]))
        clean += [] if name.endswith("dirty") else [row]
        yield [name, *map(shown, row[:-1]), shown(row[-1], 2)]
    means = [mean_of(column) for column in zip(*clean, strict=True)]
    yield ["mean of the clean", *map(shown, means[:-1]), shown(means[-1], 2)]


def hint_for(events):
    hint_z = np.random.default_rng(1).normal(np.asarray(events.true_z), HINT)
    return {"hint_z": hint_z, "hint_z_err": HINT}


def calibration(samples, config):
    yield ["confidence - efficiency, points", "no hint", "hint", "pull width"]
    gaps, confidences = {"no hint": [], "hint": []}, {"no hint": [], "hint": []}
    for name, events in samples.items():
        for key, hint in ("hint", hint_for(events)), ("no hint", {}):
            found = find(events, "d0", config, **hint)
            confidences[key].append(np.asarray(found.confidence))
            is_right = abs(misses(found.z, events)) < WINDOW
            gaps[key].append(100 * (confidences[key][-1] - is_right))
        pulls = (misses(found.z, events) / np.asarray(found.z_err))[is_right]
        cells = [shown(resampled(np.mean, gap[-1])) for gap in gaps.values()]
        yield [name, *cells, shown(resampled(core, pulls), 2)]
    fifths = [
        np.array_split(np.concatenate(gaps[key])[np.argsort(np.concatenate(confidences[key]))], 5)
        for key in gaps
    ]
    for number, parts in enumerate(zip(*fifths, strict=True), 1):
        yield [f"fifth {number}", *(shown(resampled(np.mean, part)) for part in parts), ""]


def load(path, cms):
    with uproot.open(path) as file:
        events = file["events"].arrays()
    if cms:
        with uproot.open(cms) as file:
            for name in ("cms_z", "cms_vertex_z"):
                events[name] = file[path.stem][name].array()
    return events


TABLES = {"vertices": all_vertices, "signal": signal, "calibration": calibration}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="of the flat samples")
    parser.add_argument(
        "--cms", help="a ROOT file with a tree of cms_z and cms_vertex_z per sample"
    )
    parser.add_argument("--config", help="a settings file to score instead of the defaults")
    parser.add_argument("--only", nargs="+", choices=TABLES, default=list(TABLES))
    arguments = parser.parse_args()
    samples = {p.stem: load(p, arguments.cms) for p in sorted(arguments.folder.glob("*.root"))}
    for name in arguments.only:
        header, *rows = TABLES[name](samples, arguments.config)
        print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
        for row in rows:
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
