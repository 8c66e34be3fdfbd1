"""Fitting a small neural network by Adam, with numpy alone."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from zvertex._finders.multivertex.networks import Layers
from zvertex._types import Array

# The slope of the loss by the outputs, given them and the examples that they are for.
Slope: TypeAlias = Callable[[Array, Array], Array]

_MOMENTUM, _MEMORY = 0.9, 0.995
_LEAST_SPREAD = (
    0.2  # or a feature that hardly varies here could get a weight that is wild elsewhere
)
_BIAS_DECAY = 0.05  # biases say how common a thing is, which few examples can tell


def random_layers(features: Array, widths: Sequence[int], rng: np.random.Generator) -> Layers:
    """A network to start from, scaled to these features."""
    layers = [
        np.vstack([rng.normal(0, inputs**-0.5, (inputs, units)), np.zeros(units)])
        for inputs, units in pairwise([features.shape[-1], *widths])
    ]
    mean, spread = _moments(features)
    layers[0][:-1][spread == 0] = 0
    return _for_raw_inputs(layers, mean, np.maximum(spread, _LEAST_SPREAD))


def outputs(layers: Layers, features: Array) -> Array:
    flat = features.reshape(-1, features.shape[-1])
    return _forward(layers, flat)[-1].reshape(*features.shape[:-1], -1)


def fit(
    start: Layers,
    features: Array,
    slope: Slope,
    *,
    steps: int,
    batch: int,
    rate: float,
    decay: float,
    anchored: bool = False,
    noise: float = 0.0,
    seed: int = 0,
) -> Layers:
    """Descend from `start` on batches of `features[example, ..., feature]`.

    Weights decay towards 0, or if `anchored` towards the start. `noise` blurs each feature by that
    share of its spread, which keeps the network from knowing a recurring collision again.
    """
    rng = np.random.default_rng(seed)
    mean, spread = _moments(features)
    varies, spread = spread > 0, np.maximum(spread, _LEAST_SPREAD)
    layers = _for_raw_inputs(start, -mean / spread, 1 / spread)
    anchors = [layer * anchored for layer in layers]
    decays = [np.full((len(layer), 1), decay, np.float32) for layer in layers]
    for rows in decays:
        rows[-1] *= _BIAS_DECAY * anchored
    velocities, powers = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
    shift, scale = mean.astype(np.float32), (1 / spread).astype(np.float32)
    n_values = batch * features[0].size
    blur = (noise * rng.standard_normal((4 * n_values // len(mean), len(mean))) * varies).astype(
        np.float32
    )
    for done in range(steps):
        chosen = rng.integers(len(features), size=batch)
        inputs = (features[chosen].reshape(-1, len(mean)) - shift) * scale
        if noise:
            inputs += blur[rng.integers(len(blur) - len(inputs)) :][: len(inputs)]
        values = _forward(layers, inputs)
        back = slope(values[-1].reshape(batch, *features.shape[1:-1], -1), chosen)
        back = back.reshape(len(inputs), -1).astype(np.float32) / batch
        pace = rate * min(1, (done + 1) / 50) * (1 - done / steps)
        for depth in reversed(range(len(layers))):
            layer, velocity, power = layers[depth], velocities[depth], powers[depth]
            gradient = np.vstack([values[depth].T @ back, np.ones(len(back), np.float32) @ back])
            if depth:
                back = (back @ layer[:-1].T) * (values[depth] > 0)
            gradient += decays[depth] * (layer - anchors[depth])
            velocity += (1 - _MOMENTUM) * (gradient - velocity)
            power += (1 - _MEMORY) * (gradient * gradient - power)
            layer -= pace * velocity / (np.sqrt(power / (1 - _MEMORY ** (done + 1))) + 1e-6)
            layer[abs(layer) < 1e-12] = 0  # subnormal numbers are slow
            velocity[abs(velocity) < 1e-15] = 0
    return _for_raw_inputs(layers, mean, spread)


def _forward(layers: Layers, inputs: Array) -> list[Array]:
    values = [inputs]
    for depth, layer in enumerate(layers, 1):
        sums = values[-1] @ layer[:-1]
        sums += layer[-1]
        values.append(sums if depth == len(layers) else np.maximum(sums, 0, out=sums))
    return values


def _moments(features: Array) -> tuple[Array, Array]:
    sample = features[:: 1 + len(features) // 20_000].reshape(-1, features.shape[-1]).astype(float)
    spread = sample.std(axis=0)
    return sample.mean(axis=0), np.where(spread > 1e-4, spread, 0)


def _for_raw_inputs(layers: Layers, mean: Array, spread: Array) -> Layers:
    """The network of x that equals this one of (x - mean) / spread."""
    weights = layers[0][:-1] / spread[:, None]
    first = np.vstack([weights, layers[0][-1] - mean @ weights])
    return [layer.astype(np.float32) for layer in (first, *layers[1:])]
