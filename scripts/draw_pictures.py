"""Draw the manual's pictures into docs/pictures.

Efficiency against pile-up is drawn only if FOLDER is given, with the flat samples that
scripts/events makes.
"""

import argparse
import io
from pathlib import Path

import awkward as ak
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import zvertex

ROOT = Path(__file__).parent.parent
TRACKS = ("z", "pt", "z_err", "eta", "phi", "d0", "d0_err", "cov_d0_z0", "charge")
BLUE, RED, GREY, GREEN = "#3f90da", "#bd1f01", "#94a4a2", "#1a9850"


def save(figure, name):
    """With a palette, which makes the file a third of the size."""
    drawn = io.BytesIO()
    figure.savefig(drawn, dpi=130)
    image = Image.open(drawn).convert("RGB").quantize(64, Image.Quantize.FASTOCTREE)
    image.save(ROOT / "docs" / "pictures" / f"{name}.png", optimize=True)


def draw_event(event):
    found = zvertex.find_all(**{name: event[name] for name in TRACKS})
    z, pt, owner = map(ak.to_numpy, (event.z, event.pt, found.track_vertex))
    figure = Figure(figsize=(8.5, 3), layout="constrained")
    axes = figure.subplots(1, 2, sharey=True, width_ratios=[2, 1])
    for ax in axes:
        ax.scatter(z[owner != 0], pt[owner != 0], 7, GREY, label="other tracks")
        ax.scatter(z[owner == 0], pt[owner == 0], 12, RED, label="tracks given to the signal")
        for places, height, colour, label in (
            (found.vertices.z, 0.62, BLUE, "found vertices"),
            (event.true_vertex_z[event.true_vertex_n_tracks > 0], 0.42, GREEN, "true collisions"),
        ):
            ax.scatter(places, [height] * len(places), 70, colour, marker="|", label=label)
        ax.set(xlabel="z [mm]", yscale="log")
    axes[0].set(ylabel="track $p_T$ [GeV]", ylim=(0.3, None))
    axes[0].set_yticks([1, 2, 5, 10, 20], [1, 2, 5, 10, 20])
    axes[0].set_yticks([], minor=True)
    axes[1].set_xlim(found.z - 6, found.z + 6)
    axes[0].axvspan(*axes[1].get_xlim(), color="0.92", zorder=0)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper left", ncols=4, frameon=False)
    save(figure, "event")


def narrowest_run(z, weights, fraction):
    """One round of FSMW's weight rule, on sorted tracks."""
    sums = np.append(0, np.cumsum(weights))
    starts = np.arange(len(z))
    stops = np.maximum(np.searchsorted(sums, sums[:-1] + fraction * sums[-1]), starts + 2)
    runs = [(a, b) for a, b in zip(starts, stops, strict=True) if b <= len(z) and b - a < len(z)]
    return slice(*min(runs, key=lambda run: z[run[1] - 1] - z[run[0]]))


def draw_fsmw(event, fraction=0.3):
    order = np.argsort(ak.to_numpy(event.z))
    z, pt = (ak.to_numpy(values)[order].astype(float) for values in (event.z, event.pt))
    answer, rounds = zvertex.fsmw(z, pt, fraction=fraction), []
    while len(z) >= 3:
        kept = narrowest_run(z, pt, fraction)
        rounds.append((z, pt, kept))
        z, pt = z[kept], pt[kept]
    assert np.isclose(np.average(z, weights=pt), answer), "the picture is not what fsmw does"

    figure = Figure(figsize=(8.5, 2.6), layout="constrained")
    axes = figure.subplots(1, len(rounds), sharey=True)
    for number, (ax, (z, pt, kept)) in enumerate(zip(axes, rounds, strict=True), 1):
        ax.axvspan(z[kept][0], z[kept][-1], color="#dcebf8")
        ax.vlines(z, 0, pt, GREY, label="discarded")
        ax.vlines(z[kept], 0, pt[kept], BLUE, label="kept")
        ax.axvline(event.truth, color=GREEN, linestyle=":", label="true signal vertex")
        ax.set(title=f"round {number}: {len(z)} tracks", xlabel="z [mm]", ylim=(0, None))
        ax.locator_params(axis="x", nbins=4)
    ax.plot(answer, 0, "^", color=RED, clip_on=False, zorder=3, label="result")
    axes[0].set_ylabel("track $p_T$ [GeV]")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper left", ncols=4, frameon=False)
    save(figure, "fsmw")


def draw_pileup(folder):
    files = [folder / f"vbfhinv_mu{pileup}.root" for pileup in (60, 200)]
    comparison = zvertex.compare(files, methods=["multivertex"])
    figure = Figure(figsize=(8.5, 3), layout="constrained")
    for ax, against in zip(figure.subplots(1, 2), ("pileup", "neighbour"), strict=True):
        zvertex.plot.all_vertices(comparison, against=against, ax=ax)
        for text in ax.get_legend().get_texts():
            text.set_text(text.get_text().replace("own_vertex_z", "AMVF"))
    save(figure, "pileup")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, metavar="FOLDER")
    folder = parser.parse_args().folder
    draw_event(zvertex.read(ROOT / "data" / "vbfhinv_mu60.root")[0])
    draw_fsmw(zvertex.read(ROOT / "data" / "ttbar_mu20.root")[0])
    if folder:
        draw_pileup(folder)
