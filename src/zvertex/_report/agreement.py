"""What a comparison without truth comes to, in words."""

import math
from collections.abc import Iterator

from zvertex._evaluate.compare.result import Comparison
from zvertex._evaluate.compare.tables import cell

_TOLERATED = 1.2  # pulls within this factor of 1 are as good as most experiments'
_SIGNIFICANT = 3.0  # σ


def headline(comparison: Comparison) -> str:
    baseline, pairs = comparison._baseline, comparison.agreement[comparison._baseline]
    start = f"These {comparison._sample()} have no truth, so no method can be called best."
    others = [n for n in comparison._methods if n in pairs and math.isfinite(pairs[n].agreement)]
    if not others:
        return start
    closest = max(others, key=lambda name: pairs[name].agreement)
    return (
        f"{start} {closest} agrees{' most often' * (len(others) > 1)} with {baseline}: within "
        f"{comparison.window:g} mm in {cell(pairs[closest], 'agreement')}% of them."
    )


def findings(comparison: Comparison) -> Iterator[str]:
    for name, lists in comparison.list_agreement.items():
        if math.isfinite(lists.agreement + lists.own_agreement):
            yield (
                f"{cell(lists, 'agreement')}% of the vertices of {name} have a partner among the "
                f"experiment's own, and {cell(lists, 'own_agreement')}% of those have one."
            )
    for name, summary in comparison.summaries.items():
        if not math.isfinite(width := summary.split_pull_width):
            continue
        text = f"The split pulls of {name} are {cell(summary, 'split_pull_width', 1)} wide"
        is_clear = abs(width - 1) > _SIGNIFICANT * summary.split_pull_width_error
        if is_clear and not 1 / _TOLERATED < width < _TOLERATED:
            size = "small" if width > 1 else "large"
            text += f", so its z_err is too {size}. zvertex calibrate measures the right errors"
        yield f"{text}."
