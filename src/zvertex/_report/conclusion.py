"""What the scores of a comparison come to, in words."""

import math
from collections.abc import Iterator

from zvertex._evaluate.compare.job import OWN
from zvertex._evaluate.compare.result import Comparison
from zvertex._evaluate.compare.tables import cell, plus_minus
from zvertex._evaluate.scores.signal import Difference, difference
from zvertex._evaluate.scores.vertices import VertexScores

_SIGNIFICANT = 3.0  # σ; with 2, the best of many equal methods would often pass


def ranked_methods(comparison: Comparison) -> list[str]:
    """By efficiency and, where that is equal, by core."""

    def merit(name: str) -> tuple[float, float]:
        scores = comparison.scores[name]
        core = scores.core_resolution
        return -round(scores.efficiency, 9), math.inf if math.isnan(core) else core

    return sorted((n for n in comparison.scores if n not in comparison.differences), key=merit)


def headline(comparison: Comparison) -> str:
    best, *others = ranked_methods(comparison)
    scores = comparison.scores[best]
    if not scores.efficiency > 0:
        return (
            f"No method finds the signal vertex within {comparison.window:g} mm in these "
            f"{comparison._sample()}. Check truth, the units and the settings."
        )
    found = (
        f"finds the signal vertex within {comparison.window:g} mm in "
        f"{_percent(scores.efficiency, scores.efficiency_error)} of these {comparison._sample()}"
    )
    if not others:
        return f"{best}, the only method compared, {found}."
    lead = _paired(comparison, best, others[0])
    if _is_significant(comparison, lead):
        return f"{best} is best: it {found}."
    if lead.efficiency_difference > 1e-9:
        return f"{best} is best, but not significantly: it {found}."
    return f"{best} ties for best with {others[0]}: it {found}."


def findings(comparison: Comparison) -> Iterator[str]:
    best, *others = ranked_methods(comparison)
    if comparison.scores[best].efficiency > 0:
        leads = {name: _paired(comparison, best, name) for name in others}
        if others:
            yield _against(comparison, f"the runner-up, {others[0]},", leads[others[0]])
        close = [best, *(n for n in others if not _is_significant(comparison, leads[n]))]
        if level := [name for name in others[1:] if name in close]:
            either = " either" * (others[0] in close)
            yield f"Its lead is not significant over {', '.join(level)}{either}."
        seconds = {name: comparison.scores[name].seconds_per_event for name in close}
        quickest = min(close, key=seconds.__getitem__)
        if seconds[best] > 2 * seconds[quickest] > 0:
            factor = seconds[best] / seconds[quickest]
            yield f"{quickest}, which is not significantly behind, is {factor:.1f} times as fast."
        for name, differences in comparison.differences.items():
            yield _against(comparison, f"the reference {name}", differences[best])
    for name, scores in comparison.vertex_scores.items():
        if name != OWN and math.isfinite(scores.efficiency + scores.spurious_rate):
            yield _about_all_vertices(comparison, name)
    for name, classes in comparison.vertex_classes.items():
        if math.isfinite(classes.clean):
            shares = (
                f"{cell(classes, kind)}% {kind}" for kind in ("clean", "merged", "split", "fake")
            )
            yield f"By their tracks, the vertices of {name} are {', '.join(shares)}."
    for name, times in comparison.time_scores.items():
        if math.isfinite(times.core_resolution):
            core = cell(times, "core_resolution", 1000)
            yield f"{name} measures the signal's time with a core of {core} ps."


def _paired(comparison: Comparison, name: str, other: str) -> Difference:
    residuals, weights = comparison.residuals, comparison.events.get("weight")
    return difference(residuals[name], residuals[other], comparison.window, weights)


def _sigmas(comparison: Comparison, paired: Difference | VertexScores) -> float:
    """McNemar's statistic, which a few events can never make large: it is at most √n."""
    gain, error = paired.efficiency_difference, paired.efficiency_difference_error
    n = comparison.n_effective
    variance = error**2 * (1 - 1 / n) + gain**2 / n
    return abs(gain) / math.sqrt(variance) if n > 1 and variance > 0 else 0.0


def _is_significant(comparison: Comparison, paired: Difference | VertexScores) -> bool:
    return _sigmas(comparison, paired) > _SIGNIFICANT


def _percent(value: float, error: float) -> str:
    return f"{plus_minus(100 * value, 100 * error)}%"


def _margin(comparison: Comparison, paired: Difference | VertexScores, rival: str) -> str:
    gain, error = paired.efficiency_difference, paired.efficiency_difference_error
    if abs(gain) < 1e-9:
        return f"is level with {rival.rstrip(',')}"
    verb = "leads" if gain > 0 else "trails"
    verdict = "significant" if _is_significant(comparison, paired) else "not significant"
    points = plus_minus(100 * abs(gain), 100 * error)
    size = f"{sigmas:.1f}" if (sigmas := _sigmas(comparison, paired)) <= 5 else "over 5"
    return f"{verb} {rival} by {points} points, which is {verdict} ({size}σ)"


def _against(comparison: Comparison, rival: str, paired: Difference) -> str:
    text = f"It {_margin(comparison, paired, rival)}."
    if math.isfinite(ratio := paired.core_resolution_ratio):
        text += f" Where both are right, its core is {ratio:.2f} times as wide."
    return text


def _about_all_vertices(comparison: Comparison, name: str) -> str:
    scores, own = comparison.vertex_scores[name], comparison.vertex_scores.get(OWN)
    text = (
        f"{name} finds {_percent(scores.efficiency, scores.efficiency_error)} of all vertices, and "
        f"{_percent(scores.spurious_rate, scores.spurious_rate_error)} of its own are spurious."
    )
    if own and math.isfinite(scores.efficiency_difference + own.spurious_rate):
        spurious = _percent(own.spurious_rate, own.spurious_rate_error)
        rival = "the experiment's own list"
        text += f" It {_margin(comparison, scores, rival)}; that list has {spurious} spurious."
    return text
