"""A night as Python users get it, and its forms for pandas, YASA, MNE and matplotlib."""

import html
from dataclasses import asdict, dataclass
from importlib import import_module
from typing import Any

import numpy as np

from streamstage.errors import needs_extra
from streamstage.formats import night as record
from streamstage.formats.hypnograms.export import annotations
from streamstage.nights.indices import event_indices
from streamstage.nights.statistics import night_statistics
from streamstage.nights.summary import night_notices
from streamstage.notices import Notice
from streamstage.stages import EPOCH_S, STAGES

_ROWS = ("N3", "N2", "N1", "REM", "W")
_COLOURS = ("#5a56c4", "#3f7fc4", "#7fbfdc", "#c4558c", "#d99a3d")


def _library(name: str, feature: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise needs_extra(f"{feature} uses {name.partition('.')[0]}, so it", "analysis") from None


class Statistics(dict[str, Any]):
    """A dictionary whose keys are also attributes."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]


@dataclass(repr=False)
class Night(record.Night):
    """Epochs last 30 s, and none is left out: one in a gap is unscored."""

    @property
    def stages(self) -> list[str | None]:
        """None for an unscored epoch."""
        return [epoch.stage for epoch in self.epochs]

    @property
    def probabilities(self) -> np.ndarray:
        """(epochs, 5), of W, N1, N2, N3 and REM; NaN where there are none."""
        none = (np.nan,) * len(STAGES)
        return np.array([epoch.probabilities or none for epoch in self.epochs], float)

    @property
    def statistics(self) -> Statistics:
        """The sleep statistics and the event indices, under their JSON names."""
        return Statistics(asdict(night_statistics(self)) | asdict(event_indices(self)))

    @property
    def notices(self) -> list[Notice]:
        """What was assumed, and what casts doubt on the stages."""
        return night_notices(self)

    def __repr__(self) -> str:
        asleep_min = self.statistics.total_sleep_min
        return f"<Night {self.title!r}: {len(self.epochs)} epochs, {asleep_min:g} min asleep>"

    def _repr_html_(self) -> str:
        from streamstage.offline.report import render_report

        page = html.escape(render_report(self))
        return f'<iframe sandbox srcdoc="{page}" style="width:100%;height:40em;border:0"></iframe>'

    def to_dataframe(self) -> Any:
        """A row for each epoch."""
        pandas = _library("pandas", "to_dataframe")
        onsets_s = self.first_s + EPOCH_S * np.arange(len(self.epochs), dtype=float)
        columns = {
            "onset": onsets_s,
            "duration": float(EPOCH_S),
            **({"time": list(map(self.clock, onsets_s.tolist()))} if self.start else {}),
            "stage": pandas.Categorical(self.stages, STAGES),
            "provisional": pandas.Categorical([e.provisional for e in self.epochs], STAGES),
            **{f"p_{stage}": p for stage, p in zip(STAGES, self.probabilities.T, strict=True)},
            "reason": [epoch.reason for epoch in self.epochs],
        }
        vitals = pandas.DataFrame([asdict(epoch.vitals) for epoch in self.epochs], dtype=float)
        return pandas.DataFrame(columns).join(vitals.dropna(axis=1, how="all")).rename_axis("epoch")

    def to_yasa(self) -> Any:
        """A `yasa.Hypnogram` from the recording's start, with `UNS` for an unscored epoch."""
        before = ["UNS"] * max(0, round(self.first_s / EPOCH_S))
        values = before + [stage or "UNS" for stage in self.stages]
        return _library("yasa", "to_yasa").Hypnogram(
            values, freq=f"{EPOCH_S}s", scorer=self.model or None
        )

    def to_annotations(self) -> Any:
        """`mne.Annotations` of the stages, marks and events, timed from the first sample."""
        onsets_s, durations_s, texts = zip(*annotations(self), strict=True)
        mne = _library("mne", "to_annotations")
        return mne.Annotations(onsets_s, [duration_s or 0 for duration_s in durations_s], texts)

    def plot(self) -> Any:
        """A matplotlib figure of the hypnogram and, from a model, the hypnodensity."""
        pyplot, chances = _library("matplotlib.pyplot", "plot"), np.nan_to_num(self.probabilities)
        rows = 1 + bool(chances.any())
        figure, axes = pyplot.subplots(
            rows, sharex=True, squeeze=False, figsize=(10, 2.2 * rows), layout="constrained"
        )
        edges_h = (self.first_s + EPOCH_S * np.arange(len(self.epochs) + 1)) / 3600
        levels = [_ROWS.index(stage) if stage else np.nan for stage in self.stages]
        top, bottom = axes[0, 0], axes[-1, 0]
        top.stairs(levels, edges_h, baseline=None, color="0.2")
        top.set(yticks=range(len(_ROWS)), yticklabels=_ROWS, ylim=(-0.5, 4.5))
        top.set_title(self.title, parse_math=False)
        if rows > 1:
            stacked = np.vstack([chances, chances[-1]]).T[[STAGES.index(s) for s in _ROWS]]
            bottom.stackplot(edges_h, stacked, labels=_ROWS, colors=_COLOURS, step="post")
            bottom.set(ylabel="Probability", ylim=(0, 1))
            bottom.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, reverse=True)
        bottom.set(xlabel="Hours", xlim=(edges_h[0], edges_h[-1]))
        return figure
