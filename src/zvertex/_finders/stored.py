"""What a tuned file says of the release that tuned it, and what follows when it is read."""

from collections.abc import Mapping
from typing import Any

_FOLLOWED = "package_networks"


def with_networks(methods: Mapping[str, Any], tuning: Mapping[str, Any]) -> dict[str, Any]:
    """`tuning`, with the digests of the package's networks that the tuned settings follow."""
    if "multivertex" not in tuning:
        return dict(tuning)
    from zvertex._finders.multivertex.networks import followed

    record = {_FOLLOWED: followed(methods["multivertex"]), **tuning["multivertex"]}
    return {**tuning, "multivertex": record}


def changed_networks(methods: Mapping[str, Any], tuning: Mapping[str, Any]) -> str:
    """A warning if the settings were tuned beside other networks than they now get."""
    if "multivertex" not in methods or not isinstance(tuning.get("multivertex"), Mapping):
        return ""
    from zvertex._finders.multivertex.networks import changed_since

    names = changed_since(methods["multivertex"], tuning["multivertex"].get(_FOLLOWED))
    return ", ".join(names) and (
        f"multivertex was tuned with other networks than this release ships ({', '.join(names)}). "
        "It runs with the new ones, so its results differ from the stored scores. Tune it again."
    )


def migrated(methods: Any, tuning: Any) -> Any:
    """Release 0.1.0 tuned the adaptive score for its `window`, but had no `tuned_window`."""
    if not (isinstance(methods, Mapping) and isinstance(tuning, Mapping)):
        return methods
    settings, record = methods.get("adaptive"), tuning.get("adaptive")
    if not (isinstance(settings, Mapping) and isinstance(record, Mapping)):
        return methods
    return {**methods, "adaptive": {"tuned_window": record.get("window"), **settings}}
