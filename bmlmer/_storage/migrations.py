"""The content of an older file, as the current format would hold it."""

from typing import Any


def migrate(content: dict[str, Any], version: int) -> dict[str, Any]:
    return _from_version_1(content) if version == 1 else content


def _from_version_1(old: dict[str, Any]) -> dict[str, Any]:
    """It had one grouping factor and no weights."""
    factor = {
        "name": old["group_name"],
        "labels": None,
        "rows": [(None, old["exog_re"])],
        "effect_names": old["effect_names"],
        "is_component": False,
        "aliasing": old["effect_aliasing"],
    }
    return old | {
        "factors": [factor],
        "terms": [(0, size) for size in old["block_sizes"]],
        "weights": None,
        "n_weightless": 0,
        "given_names": {},
        "recipe": old["recipe"] and old["recipe"] | {"vc_formula": None, "simplified": []},
        "fit": old["fit"] and old["fit"] | {"reml": True},
    }
