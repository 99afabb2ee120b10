"""Checks a blueprint against the catalogues, and builds its network."""

import inspect
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError, model_validator

from streamstage.features.catalogue import FEATURES
from streamstage.networks.base import Inputs, SleepNetwork
from streamstage.networks.catalogue import NETWORKS
from streamstage.settings.blueprint import TWO_VIEW, Blueprint, slots_of
from streamstage.signals.conditioning import EPOCH_VIEW
from streamstage.signals.view import View


def _part(catalogue: Mapping[str, type]) -> BeforeValidator:
    """Check `{kind: ..., option: ...}` against the keywords of the class that it names."""

    def check(written: Any) -> dict[str, Any]:
        options = dict(written) if isinstance(written, dict) else {"kind": written}
        kind = str(options.pop("kind", ""))
        if kind not in catalogue:
            raise ValueError(f"kind must be one of {', '.join(catalogue)}, not {kind!r}")
        parameters = inspect.signature(catalogue[kind]).parameters
        known = {name: p for name, p in parameters.items() if p.kind is p.KEYWORD_ONLY}
        if unknown := options.keys() - known.keys():
            raise ValueError(f"unknown key '{unknown.pop()}' (known: {', '.join(known)})")
        checked: dict[str, Any] = {"kind": kind}
        # Defaults are written out, so that a saved model does not change when they do.
        for name, parameter in known.items():
            try:
                value = options.get(name, parameter.default)
                checked[name] = TypeAdapter(parameter.annotation).validate_python(value)
            except ValidationError as error:
                raise ValueError(f"{name}: {error.errors()[0]['msg']}") from error
        return checked

    return BeforeValidator(check)


def _options(part: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in part.items() if key != "kind"}


def suits_two_views(view: View) -> bool:
    """A two-view network is given EPOCH_VIEW, and decimates that itself."""
    given = replace(view, fold=1, window_s=EPOCH_VIEW.window_s, min_rate_hz=EPOCH_VIEW.min_rate_hz)
    return given == EPOCH_VIEW and view.fold in (1, 5)


class ModelSpec(Blueprint):
    """A blueprint whose features and network are known, and have valid options."""

    features: tuple[Annotated[dict[str, Any], _part(FEATURES)], ...] = Field(min_length=1)
    network: Annotated[dict[str, Any], _part(NETWORKS)]

    @model_validator(mode="after")
    def _features_fit_the_view(self) -> Self:
        if not self.limits:
            raise ValueError("channels must allow at least one channel")
        if self.is_two_view and (self.artifact_removal or not suits_two_views(self.view)):
            raise ValueError(
                f"{TWO_VIEW} needs a view with a rate_hz of 100, a fold of 1 or 5, a low_hz of 0.2 "
                "and no high_hz, and no artifact_removal; for others, use the kind framenet"
            )
        self.inputs()
        return self

    def inputs(self) -> Inputs:
        rate_hz, samples = self.view.input_rate_hz, self.view.samples
        features = [FEATURES[f["kind"]](rate_hz, samples, **_options(f)) for f in self.features]
        return Inputs(features, slots_of(self.limits), self.lookahead)

    def build(self) -> SleepNetwork:
        return NETWORKS[self.network["kind"]](self.inputs(), **_options(self.network))
