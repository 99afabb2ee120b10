"""The figures of an evaluation, as PNG files."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from streamstage.files.atomic import replacing
from streamstage.stages import STAGES
from streamstage.training.validation.prediction import HEADS


def _confusion(summary: dict[str, Any]) -> Figure:
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    for axes, head in zip(figure.subplots(1, 2), HEADS, strict=True):
        counts = np.array(summary[head]["confusion"])
        shares = counts / np.maximum(counts.sum(1, keepdims=True), 1)
        axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
        for (row, column), count in np.ndenumerate(counts):
            axes.text(
                column,
                row,
                count,
                ha="center",
                va="center",
                color="w" if shares[row, column] > 0.5 else "k",
            )
        axes.set(title=head, xlabel="staged", ylabel="reference")
        axes.set_xticks(range(len(STAGES)), STAGES)
        axes.set_yticks(range(len(STAGES)), STAGES)
    return figure


def _calibration(summary: dict[str, Any]) -> Figure:
    figure = Figure(figsize=(4.5, 4.2), layout="constrained")
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], color="0.7")
    for head in HEADS:
        bins = summary[head]["reliability"]
        axes.plot([b["confidence"] for b in bins], [b["accuracy"] for b in bins], "o-", label=head)
    axes.set(xlabel="confidence", ylabel="accuracy")
    axes.legend()
    return figure


def _breakdown(groups: dict[str, Any]) -> Figure:
    figure = Figure(figsize=(8, 1.2 + 0.28 * min(len(groups), 200)), layout="constrained")
    axes = figure.subplots()
    for head in HEADS:
        axes.plot(
            np.array([g[head]["kappa"] for g in groups.values()], float),
            range(len(groups)),
            "o",
            label=head,
        )
    axes.set_yticks(range(len(groups)), list(groups), parse_math=False)
    axes.set(xlabel="kappa")
    axes.grid(alpha=0.3)
    axes.legend()
    return figure


def save_plots(summary: dict[str, Any], folder: Path) -> None:
    """From what `evaluation.summarise` returns."""
    figures = {"confusion": _confusion(summary), "calibration": _calibration(summary)}
    figures |= {
        key: _breakdown(groups)
        for key, groups in summary.items()
        if key.startswith("by_") and groups
    }
    for name, figure in figures.items():
        with replacing(folder / f"{name}.png") as temporary:
            figure.savefig(temporary, format="png", dpi=110)
