"""The finder's networks as settings: plain numbers by tier, checked, and packed for the kernel.

A tier's network is `{"inputs": {"bias" or feature: weights}, "hidden": rows, "outputs": rows}`.
The last row of a layer is its bias. A tier that the settings lack takes the package's network.
"""

import functools
import hashlib
import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from zvertex._base import checks
from zvertex._base.errors import UsageError
from zvertex._kernels.multivertex import ranking, vetting
from zvertex._kernels.multivertex.neural_network import MAX_UNITS, UNIT_GROUP, Networks
from zvertex._types import Array

Layers: TypeAlias = list[Array]  # float32 [input, unit], with the bias as the last input

# Written by scripts/train_multivertex.py.
DEFAULTS_FILE = Path(__file__).with_name("defaults.json")
_PARTS = ("inputs", "hidden", "outputs")
_LARGEST_WEIGHT = 1e4
# Release 0.1.0 recorded no digests in tuned files. These are those of its networks.
_UNRECORDED = {
    "vetting": {"z": "281c45cc79e0", "d0": "0a40f957d689"},
    "ranking": {"z": "bbdffc922390", "angles": "22caed1c69ab", "d0": "26d900a66b7c"},
}


@functools.cache
def _defaults() -> Any:
    return json.loads(DEFAULTS_FILE.read_text(encoding="utf-8"))


@dataclass(frozen=True, eq=False)
class NetworkRole:
    """What a network is for. `name` is its setting."""

    name: str
    tiers: Mapping[str, tuple[str, ...]]  # the features that each tier has
    added: tuple[str, ...]  # those of them that release 0.1.0 did not have
    n_outputs: int

    @property
    def features(self) -> tuple[str, ...]:
        return max(self.tiers.values(), key=len)

    def check(self, name: str, value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise UsageError(f"{name} must map tiers to networks, as zvertex tune writes them.")
        for tier in value:
            checks.choice(f"tier in {name}:", tier, self.tiers)
        return {tier: self._checked(f"{name}.{tier}", tier, value[tier]) for tier in value}

    def _checked(self, name: str, tier: str, network: Any) -> dict[str, Any]:
        remedy = "Write it again with zvertex tune, or remove it to get the default."
        if not isinstance(network, Mapping) or set(network) != set(_PARTS):
            raise UsageError(f"{name} must have exactly {', '.join(_PARTS)}. {remedy}")
        if not isinstance(inputs := network["inputs"], Mapping) or "bias" not in inputs:
            raise UsageError(f"{name}.inputs must map bias and features to weights. {remedy}")
        for feature in inputs:
            checks.choice(f"feature in {name}:", feature, ("bias", *self.tiers[tier]))
        if lacking := self._lacking(tier, inputs):
            raise UsageError(f"{name}.inputs lacks {', '.join(lacking)}. {remedy}")
        try:
            given = (list(inputs.values()), network["hidden"], network["outputs"])
            first, second, last = layers = [np.array(rows) for rows in given]
        except ValueError:
            raise UsageError(f"{name} has rows of unequal length. {remedy}") from None
        for layer in layers:
            is_table = layer.ndim == 2 and layer.dtype.kind in "fi"
            if not is_table or not np.all(abs(layer) <= _LARGEST_WEIGHT):
                raise UsageError(
                    f"{name} must hold rows of numbers within ±{_LARGEST_WEIGHT:g}. {remedy}"
                )
        widths = (first.shape[1], second.shape[1])
        fits = (len(second) - 1, len(last) - 1) == widths and last.shape[1] == self.n_outputs
        if not fits or not 0 < min(widths) <= max(widths) <= MAX_UNITS:
            raise UsageError(
                f"{name} needs 1 to {MAX_UNITS} units in a layer, one more row than that in the "
                f"next, and {self.n_outputs} outputs. {remedy}"
            )
        rows = dict(zip(inputs, first.tolist(), strict=True))
        return dict(zip(_PARTS, (rows, second.tolist(), last.tolist()), strict=True))

    def _lacking(self, tier: str, inputs: Collection[str]) -> list[str]:
        """A learnt network has every feature of its release. One made by hand names a few."""
        is_old = set(self.added).isdisjoint(inputs)
        own = [name for name in self.tiers[tier] if not (is_old and name in self.added)]
        lacking = [name for name in own if name not in inputs]
        return lacking if 2 * len(lacking) < len(own) else []

    def layers(self, given: Mapping[str, Any], tier: str) -> Layers:
        """With a row for every feature, 0 for those that the network does not name."""
        network = given[tier] if tier in given else _defaults()[self.name][tier]
        inputs = network["inputs"]
        unused = [0.0] * len(inputs["bias"])
        first = [inputs.get(feature, unused) for feature in (*self.features, "bias")]
        return [np.array(x, np.float32) for x in (first, network["hidden"], network["outputs"])]

    def as_setting(self, layers: Layers, tier: str) -> dict[str, Any]:
        first, second, last = (
            [[float(f"{weight:.5g}") for weight in row] for row in layer] for layer in layers
        )
        rows = dict(zip((*self.features, "bias"), first, strict=True))
        inputs = {feature: rows[feature] for feature in (*self.tiers[tier], "bias")}
        return dict(zip(_PARTS, (inputs, second, last), strict=True))

    def packed(self, given: Mapping[str, Any]) -> Networks:
        return self._pack(given) if given else self._packed_defaults

    @functools.cached_property
    def _packed_defaults(self) -> Networks:
        return self._pack({})

    def _pack(self, given: Mapping[str, Any]) -> Networks:
        networks = [self.layers(given, tier) for tier in self.tiers]
        stacks, n_inputs = [], len(self.features)
        for layers in zip(*networks, strict=True):
            n_units = -(-max(layer.shape[1] for layer in layers) // UNIT_GROUP) * UNIT_GROUP
            stack = np.zeros((len(layers), n_inputs + 1, n_units), np.float32)
            for padded, layer in zip(stack, layers, strict=True):
                padded[: len(layer) - 1, : layer.shape[1]] = layer[:-1]
                padded[-1, : layer.shape[1]] = layer[-1]
            stack.setflags(write=False)
            stacks.append(stack)
            n_inputs = n_units
        return Networks(*stacks)


VETTING = NetworkRole("vetting", vetting.TIERS, vetting.ADDED, 2)
RANKING = NetworkRole("ranking", ranking.TIERS, ranking.ADDED, ranking.N_KINDS)


def _digest(network: Any) -> str:
    return hashlib.sha256(json.dumps(network, sort_keys=True).encode()).hexdigest()[:12]


def followed(settings: Mapping[str, Any]) -> dict[str, dict[str, str]]:
    """By role and tier, the digest of each network that the settings take from the package."""
    return {
        role.name: {
            tier: _digest(_defaults()[role.name][tier])
            for tier in role.tiers
            if tier not in settings[role.name]
        }
        for role in (VETTING, RANKING)
    }


def changed_since(settings: Mapping[str, Any], recorded: Any) -> list[str]:
    """Those of the followed networks whose digest is not the recorded one."""
    then = recorded if isinstance(recorded, Mapping) else _UNRECORDED
    return [
        f"{role}.{tier}"
        for role, digests in followed(settings).items()
        for tier, digest in digests.items()
        if not isinstance(then.get(role), Mapping) or then[role].get(tier) != digest
    ]
