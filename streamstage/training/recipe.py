"""Recipes: everything about how a model is built and fitted, as YAML."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PositiveFloat, field_validator

from streamstage.errors import UserError
from streamstage.networks.spec import ModelSpec
from streamstage.settings.shipped import shipped
from streamstage.settings.yaml_files import Settings, parse_yaml, read_yaml, validate
from streamstage.staging.description import PartWeight
from streamstage.training.data.artifacts import FAMILIES
from streamstage.training.migration import migrated

Share = Annotated[float, Field(ge=0, le=1)]


class Augmentation(Settings):
    """Drawn anew for each night on each pass. Zero turns a step off."""

    lead_mixing: Share = 0
    """How often an EEG lead is replaced by a mixture of the leads, imitating another montage."""
    equaliser_db: float = Field(0, ge=0, le=20)
    """The size of a smooth random change to the spectrum, imitating another amplifier."""
    stretch: float = Field(0, ge=0, le=0.1)
    """The largest change of speed, which moves the rhythms' frequencies."""
    noise: float = Field(0, ge=0, le=5)
    artifacts: Share = 0
    """How often a channel is given mild artifacts, of the recipe's `quality.families`."""
    shift_s: float = Field(0, ge=0, le=4)
    cold_start: Share = 0
    """How often a sequence starts with no knowledge of the sleeper."""
    long_wake: Share = 0
    """How often a night is given long stretches of wake, its own or a fragment's."""
    channel_subsets: bool = False
    """Also train on random subsets of the channels, as if the others were dead."""

    @property
    def changes_signal(self) -> bool:
        return any(
            (
                self.lead_mixing,
                self.equaliser_db,
                self.stretch,
                self.noise,
                self.artifacts,
                self.shift_s,
                self.long_wake,
            )
        )


class Fitting(Settings):
    """The `fitting` section. `sequence` is in epochs, and `batch` in sequences."""

    seed: int = Field(0, ge=0, lt=2**32)
    passes: int = Field(30, ge=1)
    sequence: int = Field(10, ge=1, le=1000)
    stride: int | None = Field(None, ge=1)
    batch: int = Field(8, ge=1)
    learning_rate: float = Field(1e-3, gt=0)
    weight_decay: float = Field(1e-4, ge=0)
    optimiser: Literal["adam", "adamw"] = "adam"
    decay: bool = False
    """Warm the learning rate up, then let it fall to nothing by the last pass."""
    class_weighting: Share = 1
    """Each stage weighs its inverse frequency to this power."""
    emphasis: tuple[PositiveFloat, ...] = Field((1,) * 5, min_length=5, max_length=5)
    """Further factors on the weights of W, N1, N2, N3 and REM."""
    auxiliary: float = Field(0.3, ge=0)
    averaging: float = Field(0, ge=0, lt=1)
    validation: float = Field(0.15, ge=0, le=0.5)
    """The share of subjects kept for early stopping and for fitting the temperature."""
    patience: int = Field(5, ge=1)
    temperature: float = Field(1, gt=0)
    """Used where there are no validation subjects."""
    fragments: Share = 1
    """The share of fragmentary nights used on each pass."""
    max_epochs: int = Field(50_000, ge=10)
    """The most epochs drawn for a classical model or for ADASYN, which work in memory."""
    search_epochs: int = Field(4000, ge=10)
    memory_mb: int = Field(1000, ge=1)


class QualityFitting(Settings):
    """How a two-view network's full-band view and quality outputs are fitted. The passes, the
    optimiser and its schedule are those of `fitting`."""

    repeats: PositiveFloat = 6
    """How many epochs it is shown in a pass, for each epoch of the cohort."""
    batch: int = Field(480, ge=1)
    """In epochs."""
    learning_rate: float = Field(3e-3, gt=0)
    families: tuple[str, ...] = Field(tuple(FAMILIES), min_length=1)
    """Of the artifacts to train on."""
    judged: bool = True
    """False is for making the default model itself: no model then judges the cohort's channels."""

    @field_validator("families")
    @classmethod
    def _known(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if unknown := [name for name in names if name not in FAMILIES]:
            raise ValueError(f"no family {unknown[0]!r} (known: {', '.join(FAMILIES)})")
        return names


class BrokenSleep(Settings):
    """Further sequences, of sleep with frequent arousals."""

    runs_per_pair: int = Field(5, ge=1)
    wake: float = Field(3, ge=0)
    """The weight, in the labels, of whether the epoch was made awake or asleep."""


class SyntheticSleep(Settings):
    """Synthetic sequences ("runs") of full-band sleep, for a teacher to label."""

    runs_per_pair: int = Field(10, ge=1)
    """For each pair of a whole night, which gives the slow waves, and a full-band recording."""
    most_pairs: int = Field(700, ge=1)
    epochs: int = Field(64, ge=32, le=256)
    teachers: int = Field(2, ge=1)
    """How many of the teacher's networks label each run."""
    taught: float = Field(1, ge=0)
    """The weight of the teacher's log probabilities in the labels."""
    scored: float = Field(0, ge=0)
    """The weight of the stages that the run was made from."""
    scored_if_real: float = Field(0, ge=0)
    """The same, for runs that are a donor's own epochs."""
    broken: BrokenSleep | None = None


class Recipe(Settings):
    """A whole recipe. Its keys are described in docs/training.md."""

    version: Literal[1, "1"] = 1
    name: str
    model: ModelSpec
    fitting: Fitting = Fitting()
    augmentation: Augmentation = Augmentation()
    balancing: Literal["none", "adasyn", "noise"] = "none"
    selection: Share = 1
    """The share of features that the autoencoder keeps."""
    grid: dict[str, tuple[Any, ...]] = {}  # noqa: RUF012 - pydantic copies defaults
    quality: QualityFitting = QualityFitting()
    made_up: SyntheticSleep | None = None
    """The full-band view also learns from a teacher, on synthetic sequences."""
    keeps: str | None = None
    """A model whose first network lends every layer that fits. Only the others are trained."""
    trust: PartWeight = PartWeight()
    parts: tuple[str, ...] = ()
    """Further recipes, whose networks join this one's in the bundle."""


def _merged(base: Any, changes: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    if changes.get("kind", base.get("kind")) != base.get("kind"):
        return changes
    replaced = ("channels", "grid")
    return base | {k: v if k in replaced else _merged(base.get(k), v) for k, v in changes.items()}


def recipe_names() -> list[str]:
    """Of the shipped recipes."""
    return sorted(file.stem for file in shipped("configs/recipes").glob("*.yaml"))


def _written(name: str, folder: Path, depth: int = 0) -> dict[str, Any]:
    path = shipped(f"configs/recipes/{name}.yaml") if name in recipe_names() else folder / name
    if not path.is_file():
        raise UserError(
            f"no recipe {name!r}; give a YAML file or one of {', '.join(recipe_names())}"
        )
    data = read_yaml(path)
    if not isinstance(data, dict) or depth > 8:
        raise UserError(f"{path} is not a recipe, or extends itself")
    data = {"name": path.stem} | {str(key).strip().lower(): value for key, value in data.items()}
    parent = data.pop("extends", None)
    merged: dict[str, Any] = (
        _merged(_written(str(parent), path.parent, depth + 1), data) if parent else data
    )
    return merged


def _set(data: dict[str, Any], setting: str) -> None:
    key, equals, text = setting.partition("=")
    *parents, last = key.strip().split(".")
    target: Any = data
    try:
        for part in parents:
            target = target[int(part)] if isinstance(target, list) else target.setdefault(part, {})
        if not equals:
            raise ValueError
        target[int(last) if isinstance(target, list) else last] = parse_yaml(text, f"--set {key}")
    except (ValueError, IndexError, TypeError, AttributeError) as error:
        raise UserError(f"--set {setting}: write KEY=VALUE, such as fitting.passes=5") from error


def load_recipe(name: str, adapted: bool = False, settings: Sequence[str] = ()) -> Recipe:
    """`adapted` applies the recipe's overrides for 20 Hz signals; `settings` are KEY=VALUE."""
    data = _written(name, Path())
    overrides = data.pop("adapted", None)
    if adapted and overrides:
        data = _merged(data, overrides) | {"name": f"{data['name']}-adapted"}
    for setting in settings:
        _set(data, setting)
    return validate(Recipe, migrated(data, lambda other: _written(other, Path())), f"recipe {name}")
