"""An evaluation as one self-contained page, with a Bland-Altman plot for each sleep measure."""

from typing import Any, NamedTuple

from streamstage.offline.report import template

_TITLES = {
    "total_sleep_min": "Total sleep time, min",
    "efficiency_percent": "Sleep efficiency, %",
    "sleep_latency_min": "Sleep latency, min",
    "persistent_sleep_latency_min": "Latency to persistent sleep, min",
    "rem_latency_min": "REM latency, min",
    "wake_after_onset_min": "WASO, min",
    "awakenings": "Awakenings",
    **{f"{name}_min": f"{name}, min" for name in ("N1", "N2", "N3", "NREM", "REM")},
    **{f"{name}_min": f"{name.title()} sleep, min" for name in ("light", "deep")},
}


class _Plot(NamedTuple):
    title: str
    points: list[tuple[float, float, str]]
    """Shares of the width from the left and of the height from the top, and a text."""
    lines: dict[str, tuple[float, float]]
    """The bias, the limits and zero, each with its value and its share of the height."""
    ends: tuple[float, float]


def _plot(title: str, limits: dict[str, Any], nights: dict[str, list[float]]) -> _Plot:
    found = {name: ((a + b) / 2, b - a) for name, (a, b) in nights.items()}
    levels = {k: limits[k] for k in ("upper", "bias", "lower") if limits[k] is not None}
    means, heights = (
        [m for m, _ in found.values()],
        [0, *levels.values(), *(d for _, d in found.values())],
    )

    def share(value: float, among: list[float]) -> float:
        spread = max(among) - min(among)
        return 0.08 + 0.84 * (value - min(among)) / spread if spread else 0.5

    points = [
        (share(mean, means), 1 - share(difference, heights), f"{name}: {difference:+.1f}")
        for name, (mean, difference) in found.items()
    ]
    lines = {key: (v, 1 - share(v, heights)) for key, v in {"zero": 0, **levels}.items()}
    return _Plot(title, points, lines, (min(means), max(means)))


def measure_titles(summary: dict[str, Any]) -> dict[str, str]:
    """Of the measures that people are shown, by their keys."""
    return {k: title for k, title in _TITLES.items() if summary["measures_by_night"].get(k)}


def render_agreement(summary: dict[str, Any]) -> str:
    """From the JSON of `evaluate`."""
    titles, limits = measure_titles(summary), summary["measures"]
    plots = [_plot(t, limits[k], summary["measures_by_night"][k]) for k, t in titles.items()]
    return template("agreement.html").render(summary=summary, titles=titles, plots=plots)
