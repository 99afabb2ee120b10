"""The shipped default model as the judge of channels, for the models that cannot judge them."""

from functools import cache

from streamstage.settings.shipped import shipped
from streamstage.staging.bundle import read_bundle
from streamstage.staging.description import Description
from streamstage.staging.ensemble import Model, Part
from streamstage.staging.graph_runtime import GraphRuntime


@cache
def default_model() -> Model:
    """On the CPU, in ONNX Runtime."""
    bundle = read_bundle(shipped("models/default"))
    description = Description.model_validate(bundle.written)
    return Model.of(description, [GraphRuntime.of(bundle, description.parts[0])], "cpu")


def judge_of(model: Model) -> Part:
    """The first part that judges channels and knows all the model's roles, or else the default."""
    roles = model.limits.keys() - {"ecg"}
    own = (part for part in model.parts if part.judges and roles <= part.limits.keys())
    return next(own, None) or default_model().parts[0]
