"""An evaluation's figures as tables."""

from typing import Any

from streamstage.cli.output import counted, print_table

_HEADS = {"causal": "provisional", "delayed": "final"}
"""The keys of the JSON are the heads that make the two results."""


def print_groups(title: str, groups: dict[str, Any]) -> None:
    """One row for each group of nights."""
    keys = [(head, key) for key in ("kappa", "accuracy", "macro_f1") for head in _HEADS]
    counts = ("epochs", "not_staged")
    rows = [
        (name, *(g["delayed"][key] for key in counts), *(g[head][key] for head, key in keys))
        for name, g in groups.items()
    ]
    if rows:
        print_table(title, ("", *counts, *(f"{key} {_HEADS[head]}" for head, key in keys)), rows)


def print_measures(summary: dict[str, Any]) -> None:
    """The agreement in fewer classes, and that of the sleep measures."""
    from streamstage.offline.report.agreement import measure_titles

    keys = ("epochs", "accuracy", "kappa", "macro_f1")
    rows = [
        (", ".join(own["f1"]), *(own[key] for key in keys)) for own in summary["classes"].values()
    ]
    print_table("Final stages, merged into classes", ("classes", *keys), rows)
    parts, limits = ("bias", "lower", "upper", "nights"), summary["measures"]
    rows = [
        (t, *(limits[key][part] for part in parts)) for key, t in measure_titles(summary).items()
    ]
    print_table("Difference from the reference, with 95% limits of agreement", ("", *parts), rows)


def print_summary(summary: dict[str, Any]) -> None:
    """Print what `evaluation.summarise` returns."""
    keys = (
        "epochs",
        "not_staged",
        "accuracy",
        "kappa",
        "macro_f1",
        "mcc",
        "auc",
        "calibration_error",
    )
    rows = []
    for head in _HEADS:
        interval = summary[head]["kappa_ci"]
        rows.append(
            (
                _HEADS[head],
                *(summary[head][key] for key in keys),
                interval and "{:.3f}-{:.3f}".format(*interval),
            )
        )
    print_table(
        " of ".join(counted(summary[f"{noun}s"], noun) for noun in ("night", "subject")),
        ("stage", *keys, "kappa 95% CI"),
        rows,
    )
    for head in _HEADS:
        stages, figures = summary[head]["stages"], ("precision", "recall", "f1", "auc")
        lines = zip(stages.items(), summary[head]["confusion"], strict=True)
        table = [
            (stage, *(values[key] for key in figures), *counts) for (stage, values), counts in lines
        ]
        print_table(
            f"By stage, {_HEADS[head]}",
            ("reference", *figures, *(f"as {s}" for s in stages)),
            table,
        )
    print_measures(summary)
    for key, title in (
        ("night", "night"),
        ("ahi", "AHI group"),
        ("age", "age group"),
        ("channels", "channel subset, or as much of it as a night has"),
    ):
        print_groups(f"By {title}", summary[f"by_{key}"])
    print_groups(
        "Each piece staged from an empty state",
        {"pieces": summary["in_pieces"]} if summary["in_pieces"] else {},
    )
    if "before" in summary:
        print_groups("Before fine-tuning", {summary["started_from"]: summary["before"]})
    if "stress" in summary:
        from streamstage.training.validation.stress import tables

        for stressed in tables(summary["stress"]):
            print_table(*stressed)
