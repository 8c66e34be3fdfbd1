"""What the scores of a comparison come to, in words."""

import math
from collections.abc import Iterator

from zvertex._comparing.job import OWN
from zvertex._comparing.result import Comparison
from zvertex._comparing.tables import plus_minus
from zvertex._scoring.signal import Difference, difference

_SIGNIFICANT = 3.0  # standard errors; with 2, the best of many equal methods would often pass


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
    if _is_significant(lead):
        return f"{best} is best: it {found}."
    if lead.efficiency_difference > 1e-9:
        return f"{best} is best, but not significantly: it {found}."
    return f"{best} ties for best with {others[0]}: it {found}."


def findings(comparison: Comparison) -> Iterator[str]:
    best, *others = ranked_methods(comparison)
    if comparison.scores[best].efficiency > 0:
        leads = {name: _paired(comparison, best, name) for name in others}
        if others:
            yield _against(f"the runner-up, {others[0]},", leads[others[0]])
        if level := [name for name in others[1:] if not _is_significant(leads[name])]:
            yield f"Its lead is not significant over {', '.join(level)} either."
        close = [best, *(name for name in others if not _is_significant(leads[name]))]
        seconds = {name: comparison.scores[name].seconds_per_event for name in close}
        quickest = min(close, key=seconds.__getitem__)
        if seconds[best] > 2 * seconds[quickest] > 0:
            factor = seconds[best] / seconds[quickest]
            yield f"{quickest}, which is not significantly behind, is {factor:.1f} times as fast."
        for name, differences in comparison.differences.items():
            yield _against(f"the reference {name}", differences[best])
    for name, scores in comparison.vertex_scores.items():
        if name != OWN and math.isfinite(scores.efficiency + scores.spurious_rate):
            yield _about_all_vertices(comparison, name)


def _paired(comparison: Comparison, name: str, other: str) -> Difference:
    residuals, weights = comparison.residuals, comparison.events.get("weight")
    return difference(residuals[name], residuals[other], comparison.window, weights)


def _is_significant(paired: Difference) -> bool:
    return abs(paired.efficiency_difference) > _SIGNIFICANT * paired.efficiency_difference_error


def _percent(value: float, error: float) -> str:
    return f"{plus_minus(100 * value, 100 * error)}%"


def _margin(gain: float, error: float, rival: str) -> str:
    if abs(gain) < 1e-9:
        return f"is level with {rival.rstrip(',')}"
    verb = "leads" if gain > 0 else "trails"
    verdict = "significant" if abs(gain) > _SIGNIFICANT * error else "not significant"
    size = f" ({abs(gain) / error:.1f} standard errors)" if error > 0 else ""
    points = plus_minus(100 * abs(gain), 100 * error)
    return f"{verb} {rival} by {points} points, which is {verdict}{size}"


def _against(rival: str, paired: Difference) -> str:
    text = f"It {_margin(paired.efficiency_difference, paired.efficiency_difference_error, rival)}."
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
        gain = scores.efficiency_difference, scores.efficiency_difference_error
        spurious = _percent(own.spurious_rate, own.spurious_rate_error)
        rival = "the experiment's own list"
        text += f" It {_margin(*gain, rival)}; that list has {spurious} spurious."
    return text
