"""Slow, literal readings of docs/reference/modes.md that share no code with the package."""

import math
from collections import defaultdict

import numpy as np
from scipy import optimize, special

SLACK = 1 - 1e-12


def usable(z, weights):
    pairs = zip(map(float, z), map(float, weights), strict=True)
    return sorted((x, w) for x, w in pairs if math.isfinite(x) and 0 < w < math.inf)


def weight(run):
    return math.fsum(w for _, w in run)


def best_run(tracks, runs, costs, ties):
    least = min(costs)
    tied = [run for run, cost in zip(runs, costs, strict=True) if cost == least]
    if ties == "left":
        return tied[0]
    ends = [(run[0][0], run[-1][0]) for run in tied]
    held = {(a, b): weight(t for t in tracks if a <= t[0] <= b) for a, b in set(ends)}
    most = max(held.values())
    heaviest = [run for run, end in zip(tied, ends, strict=True) if held[end] >= most * SLACK]
    return heaviest[(len(heaviest) - 1) // 2]


def shortest_half(x, ties):
    tracks, k = usable(x, np.ones(len(x))), max(math.ceil(len(x) / 2), 2)
    runs = [tracks[i : i + k] for i in range(len(x) - k + 1)]
    return [x for x, _ in best_run(tracks, runs, [r[-1][0] - r[0][0] for r in runs], ties)]


def fsmw(z, weights, fraction, rule, ties="heaviest"):
    tracks = usable(z, weights)
    while (m := len(tracks)) >= 3:
        if rule == "count":
            k = min(max(math.ceil(fraction * m * SLACK), 2), m - 1)
            runs = [tracks[i : i + k] for i in range(m - k + 1)]
            costs = [(run[-1][0] - run[0][0]) / weight(run) for run in runs]
        else:
            needed, runs = fraction * weight(tracks) * SLACK, []
            for i in range(m):
                longer = (tracks[i:j] for j in range(i + 2, m + 1))
                run = next((run for run in longer if weight(run) >= needed), None)
                if run and len(run) < m:
                    runs.append(run)
            runs = runs or [tracks[:-1], tracks[1:]]
            costs = [run[-1][0] - run[0][0] for run in runs]
        if m == 3 and len(runs) == 2 and costs[0] == costs[1]:
            return tracks[1][0]
        tracks = best_run(tracks, runs, costs, ties)
    return sum(x * w for x, w in tracks) / weight(tracks) if tracks else math.nan


def bins(z, weights, width):
    filled = defaultdict(list)
    for x, w in usable(z, weights):
        filled[math.floor(x / width)].append((x, w))
    return {k: weight(tracks) for k, tracks in filled.items()}


def histmw(z, weights, width):
    sums = bins(z, weights, width)
    return (max(sorted(sums), key=sums.get) + 0.5) * width if sums else math.nan


def fasthisto(z, pt, power):
    width, pt = 1.5992, np.asarray(pt, float)
    sums = bins(z, np.where(pt >= 2, np.minimum(pt, 127) ** power, 0), width)
    if not sums:
        return math.nan
    windows = [range(k, k + 3) for k in range(min(sums) - 2, max(sums) + 1)]
    best = max(windows, key=lambda window: math.fsum(sums.get(k, 0) for k in window))
    return np.average([(k + 0.5) * width for k in best], weights=[sums.get(k, 0) for k in best])


def density(t, z, weights, h):
    return (weights * np.exp(-(((np.asarray(t)[..., None] - z) / h) ** 2) / 2)).sum(axis=-1)


def peaks(z, weights, h):
    """Every local maximum, from a fine grid around each track."""
    z, weights = np.array(usable(z, weights)).T

    def slope(t):
        return density(t, z, weights * (z - np.asarray(t)[..., None]), h)

    grid = np.unique(np.rint((z[:, None] / h + np.linspace(-1.1, 1.1, 221)) * 100)) * h / 100
    slopes = slope(grid)
    falls = np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] <= 0))
    found = np.array([optimize.brentq(slope, grid[i], grid[i + 1], xtol=1e-9 * h) for i in falls])
    return found, density(found, z, weights, h)


def mad(x):
    return np.median(np.abs(x - np.median(x)))


def bandwidth(x):
    return 0.9 * min(x.std(ddof=1), 1.482602218505602 * mad(x)) * len(x) ** -0.2


def epdfm(x):
    places, heights = peaks(x, np.ones(len(x)), bandwidth(x))
    return places[heights.argmax()]


def hwhm(x, origin):
    h = bandwidth(x)
    places, heights = peaks(x, np.ones(len(x)), h)
    nearest = np.abs(places - origin).argmin()

    def excess(t):
        return density(t, x, 1.0, h) - heights[nearest] / 2

    ends = []
    for step in (-h / 50, h / 50):
        t = places[nearest]
        while excess(t + step) > 0:
            t += step
        ends.append(optimize.brentq(excess, t, t + step))
    return (ends[1] - ends[0]) / 2 / 1.1774


def huber(x, t, scale):
    for _ in range(5000):
        weights = np.minimum(1, 1.5 * scale / np.maximum(np.abs(x - t), 1e-300))
        t, previous = np.average(x, weights=weights), t
        if abs(t - previous) < 1e-14:
            break
    return t


def hrm(x):
    x = sorted(x)
    while len(x) >= 3 and x[0] != x[-1]:
        w = (x[-1] - x[0]) / 2
        sets = [[i for i, v in enumerate(x) if low <= v <= low + w] for low in x]
        merit = [(-len(s), x[s[-1]] - x[s[0]]) for s in sets]
        best = [s for s, m in zip(sets, merit, strict=True) if m == min(merit)]
        kept = x[best[0][0] : best[-1][-1] + 1]
        if len(kept) == len(x):
            low, high = x[1] - x[0], x[-1] - x[-2]
            kept = x[int(low >= high) : len(x) - int(high >= low)]
        x = kept
    return (x[0] + x[-1]) / 2


def modal_interval(x, width):
    sets = [x[(x >= low) & (x <= low + width)] for low in np.sort(x)]
    best = min(sets, key=lambda s: (-len(s), np.ptp(s)))
    return (best.min() + best.max()) / 2


def pm(x, robust):
    unit = np.median(x)
    x = np.sort(x) / unit
    z = special.ndtri((np.arange(len(x)) + 0.5) / len(x))

    def r(b):
        y = special.boxcox(x, b)
        if not robust:
            return np.corrcoef(y, z)[0, 1]
        u, v = y / mad(y), z / mad(z)
        return (mad(u + v) ** 2 - mad(u - v) ** 2) / (mad(u + v) ** 2 + mad(u - v) ** 2)

    d, low, high = 0.15, 0, 47
    while True:
        k = max(range(low, high), key=lambda k: r(-2.9 + k * 0.15))
        if k <= low + 6:
            low -= 6
        elif k >= high - 6:
            high += 6
        else:
            break
    b = -2.9 + k * d
    while abs(r(b + d) - r(b - d)) > 1e-4:
        d /= 2
        b = max((b, b - d, b + d), key=r)
    if (curvature := r(b - d) - 2 * r(b) + r(b + d)) < 0:
        b += d * (r(b - d) - r(b + d)) / (2 * curvature)
    y = x**b
    m, s = (np.median(y), 1.482602218505602 * mad(y)) if robust else (y.mean(), y.std(ddof=1))
    radicand = m * m + 4 * s * s * (b - 1) / b
    return unit * (x[0] if radicand < 0 else ((m + math.sqrt(radicand)) / 2) ** (1 / b))
