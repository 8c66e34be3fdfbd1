"""What a tuned file says of the release that tuned it, and what follows when it is read."""

from collections.abc import Iterator, Mapping
from typing import Any

from zvertex._finders.method import Method
from zvertex._finders.registry import METHOD_NAMES, method_named

_FOLLOWED = "package_networks"


def _tuned(methods: Mapping[str, Any], tuning: Mapping[str, Any]) -> Iterator[tuple[str, Method]]:
    for name in METHOD_NAMES:
        if isinstance(methods.get(name), Mapping) and isinstance(tuning.get(name), Mapping):
            yield name, method_named(name)


def with_networks(methods: Mapping[str, Any], tuning: Mapping[str, Any]) -> dict[str, Any]:
    """`tuning`, with the digests of the package's networks that the tuned settings follow."""
    records = dict(tuning)
    for name, method in _tuned(methods, tuning):
        if followed := method.followed_networks(methods[name]):
            records[name] = {_FOLLOWED: followed, **tuning[name]}
    return records


def changed_networks(methods: Mapping[str, Any], tuning: Mapping[str, Any]) -> str:
    """A warning if the settings were tuned beside other networks than they now get."""
    return " ".join(
        f"{name} was tuned with other networks than this release ships ({', '.join(changed)}). "
        "It runs with the new ones, so its results differ from the stored scores. Tune it again."
        for name, method in _tuned(methods, tuning)
        if (changed := method.changed_networks(methods[name], tuning[name].get(_FOLLOWED)))
    )


def migrated(methods: Any, tuning: Any) -> Any:
    """The stored settings, as today's would say the same. Neither argument is checked yet."""
    if not (isinstance(methods, Mapping) and isinstance(tuning, Mapping)):
        return methods
    tuned = _tuned(methods, tuning)
    return {**methods, **{name: m.migrated(methods[name], tuning[name]) for name, m in tuned}}
