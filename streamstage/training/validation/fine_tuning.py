"""Did fine-tuning help? Compares two models on nights that neither was tuned on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streamstage.formats.cohorts.manifest import ScoredNight
from streamstage.formats.recordings.detect import open_recording
from streamstage.nights.agreement import NEAR_CHANCE
from streamstage.stages import UNSCORED
from streamstage.staging.ensemble import Model
from streamstage.staging.model import load_model
from streamstage.training.fitting.gradient import OnProgress
from streamstage.training.setting import Setting
from streamstage.training.teaching.labelling import labelled, teachers_montage
from streamstage.training.validation.evaluation import near_chance, pooled
from streamstage.training.validation.folds import by_night, by_subject
from streamstage.training.validation.prediction import Prediction, Trials, predict

_LEFT_OUT = 0.2
_LEAST_SUBJECTS = 3
UNJUDGED = "what was left out cannot show whether tuning helped"


def left_out(nights: Sequence[ScoredNight], seed: int) -> list[ScoredNight]:
    """A fifth of the subjects, or with fewer than three, of the nights; none of a single night.

    Nights that people scored come before those that a teacher will label.
    """
    unit = by_subject if len(set(map(by_subject, nights))) >= _LEAST_SUBJECTS else by_night
    units = np.random.default_rng(seed).permutation(sorted(set(map(unit, nights)))).tolist()
    scored = {unit(night) for night in nights if night.hypnogram}
    count = min(max(1, round(_LEFT_OUT * len(units))), len(units) - 1)
    held = sorted(units, key=lambda each: each not in scored)[:count]
    return [night for night in nights if unit(night) in held]


def personal(nights: Sequence[ScoredNight]) -> str | None:
    """A warning, where there are too few subjects to leave one out."""
    if len(set(map(by_subject, nights))) >= _LEAST_SUBJECTS:
        return None
    return (
        f"with fewer than {_LEAST_SUBJECTS} subjects, the model is tuned to these sleepers as much "
        "as to the rig; for anyone else it may be worse than the one that it started from"
    )


def check_leads(model: Model, held: Sequence[ScoredNight], setting: Setting) -> None:
    """Nothing else opens an unscored night that is left out, until the tuning is over."""
    if unscored := [night.recording for night in held if not night.hypnogram]:
        teacher = load_model(setting.teacher, setting.device)
        for recording in map(open_recording, unscored):
            recording.montage(model.view, model.limits, setting.picks)
            teachers_montage(recording, teacher, setting.teacher_picks, setting.picks)


def warnings_before(
    model: Model, nights: Sequence[ScoredNight], setting: Setting, on_progress: OnProgress
) -> list[str]:
    """Warnings of hypnograms that would teach this model nonsense."""
    scored = [night for night in nights if night.hypnogram]
    predictions: list[Prediction] = []
    for night in scored:
        on_progress(0, f"checking night {len(predictions) + 1}/{len(scored)}")
        predictions.append(predict(model, night, setting.picks, Trials(), quietly=True))
    return near_chance(predictions)


@dataclass(frozen=True)
class BeforeAndAfter:
    """The figures of a model before and after fine-tuning."""

    before: dict[str, Any]
    after: dict[str, Any]
    model_labelled: bool = False
    one_stage: bool = False

    @classmethod
    def of(cls, before: Sequence[Prediction], after: Sequence[Prediction]) -> "BeforeAndAfter":
        old, new = (pooled([(p.stages, p.probabilities) for p in side]) for side in (before, after))
        stages = {stage for p in after for stage in p.stages.tolist()} - {UNSCORED}
        return cls(old, new, one_stage=len(stages) < 2)

    def _kappas(self, head: str) -> tuple[float | None, float | None]:
        return self.before[head]["kappa"], self.after[head]["kappa"]

    def describe(self) -> str:
        provisional, final = (
            " before and ".join(
                "undefined" if k is None else f"{k:.3f}" for k in self._kappas(head)
            )
            for head in ("causal", "delayed")
        )
        nights = f"{self.after['nights']} night{'s' * (self.after['nights'] != 1)}"
        against = ", against model-labelled stages" if self.model_labelled else ""
        return (
            f"kappa on {nights} left out{against}: final stage {final} after; "
            f"provisional {provisional} after"
        )

    def warning(self) -> str | None:
        if self.one_stage:
            return (
                "what was left out has only one stage, so kappa cannot show whether tuning helped"
            )
        before, after = self._kappas("delayed")
        if before is None or after is None:
            return f"{UNJUDGED}: it has no epoch with both a stage and a label"
        if max(before, after) < NEAR_CHANCE:
            return f"{UNJUDGED}: both models agree with it little more than chance"
        if after >= before:
            return None
        return "fine-tuning made the model worse on what was left out; keep the first one"


def compare(
    before: Model, after: Model, nights: Sequence[ScoredNight], setting: Setting
) -> BeforeAndAfter:
    """Stage these nights with both models."""
    unscored = not all(night.hypnogram for night in nights)
    if unscored:
        teacher = load_model(setting.teacher, setting.device)
        nights = labelled(nights, teacher, setting.teacher_picks, setting.cache_dir)
    old, new = ([predict(m, n, setting.picks, Trials()) for n in nights] for m in (before, after))
    return replace(BeforeAndAfter.of(old, new), model_labelled=unscored)
