"""Opens recipes that were written when a model's full-band view was a network of its own."""

import logging
from collections.abc import Callable
from typing import Any

from pydantic import TypeAdapter, ValidationError

from streamstage.networks.spec import suits_two_views
from streamstage.settings.blueprint import TWO_VIEW
from streamstage.signals.view import View

log = logging.getLogger(__name__)
Written = dict[str, Any]
_RETIRED = {"hints", "passes", "learning_rate", "kept", "hiss"}  # of `made_up`, and its `broken`


def _without_retired(made_up: Any) -> Any:
    if not isinstance(made_up, dict):
        return made_up
    return {key: _without_retired(value) for key, value in made_up.items() if key not in _RETIRED}


def _kind(data: Written) -> Any:
    model = data.get("model")
    network = model.get("network") if isinstance(model, dict) else None
    return network.get("kind") if isinstance(network, dict) else network


def _suits_two_views(model: Written) -> bool:
    try:
        view = {key: value for key, value in model["view"].items() if key != "lifts"}
        return suits_two_views(TypeAdapter(View).validate_python(view))
    except (ValidationError, KeyError, AttributeError):
        return True  # so that the recipe's own check reports it


def migrated(data: Written, read: Callable[[str], Written]) -> Written:
    """`read` gives another recipe as it is written, by its name."""
    parts = data.get("parts")
    for name in parts if isinstance(parts, list) else ():
        if made_up := read(str(name)).get("made_up"):
            log.warning("the part %s becomes the full-band view of one two-view network", name)
            data = data | {"made_up": made_up, "parts": [n for n in data["parts"] if n != name]}
    if data.get("made_up") and _kind(data) in ("framenet", "bandnet"):
        log.warning("made_up trains a two-view network, which takes the place of %s", _kind(data))
        default = read("default")
        data = default | data | {key: default[key] for key in ("model", "augmentation")}
    if _kind(data) == TWO_VIEW and not _suits_two_views(data["model"]):
        log.warning("a two-view network cannot have this view, so framenet takes its place")
        network = data["model"]["network"]
        options = network if isinstance(network, dict) else {}
        data = data | {"model": data["model"] | {"network": options | {"kind": "framenet"}}}
    return data | ({"made_up": _without_retired(data["made_up"])} if "made_up" in data else {})
