"""Studies made of cross-validations: comparing recipes, and crossing age or AHI groups."""

import logging
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np

from streamstage.errors import UserError
from streamstage.training.fitting.gradient import OnProgress
from streamstage.training.recipe import Recipe
from streamstage.training.validation.evaluation import GROUPINGS, by_group, pooled
from streamstage.training.validation.folds import CrossValidation
from streamstage.training.validation.prediction import HEADS

log = logging.getLogger(__name__)
_FEWEST_SUBJECTS = 3  # one to test on, and two to learn from


def significance(scores: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """A repeated-measures ANOVA and Bonferroni-corrected paired t-tests, over subjects.

    Subjects are the unit because folds share training data, and repeats share everything.
    """
    from scipy import stats

    table = np.array(list(scores.values()), dtype=float)
    table = table[:, ~np.isnan(table).any(0)]
    arms, subjects = table.shape
    if arms < 2 or subjects < 2:
        return {"subjects": subjects, "anova_p": None, "pairs": []}
    residual = table - table.mean(0) - table.mean(1, keepdims=True) + table.mean()
    freedom = (arms - 1, (arms - 1) * (subjects - 1))
    noise = (residual**2).sum() / freedom[1]
    anova_p = (
        float(stats.f.sf(subjects * table.mean(1).var(ddof=1) / noise, *freedom))
        if noise > 0
        else None
    )
    couples, pairs = list(combinations(zip(scores, table, strict=True), 2)), []
    for (first, a), (second, b) in couples:
        p = (
            min(1.0, float(stats.ttest_rel(a, b).pvalue) * len(couples))
            if np.ptp(a - b) > 1e-12
            else None
        )
        pairs.append(
            {"first": first, "second": second, "difference": float((a - b).mean()), "p": p}
        )
    return {"subjects": subjects, "anova_p": anova_p, "pairs": pairs}


def _subject_kappas(repeats: list[dict[str, Any]], subjects: list[str]) -> np.ndarray:
    """Each subject's delayed kappa, averaged over the repeats that define it."""
    found = [[r[s]["delayed"]["kappa"] for r in repeats if s in r] for s in subjects]
    defined = [[value for value in values if value is not None] for values in found]
    return np.array([np.mean(values) if values else np.nan for values in defined])


def compare(
    validation: CrossValidation,
    recipes: Mapping[str, Recipe],
    repeats: int,
    on_progress: OnProgress,
) -> dict[str, Any]:
    """Every recipe on the same folds."""
    subjects = sorted({night.subject for night in validation.nights})
    arms, scores = {}, {}
    for name, recipe in recipes.items():
        runs = [
            validation.run(recipe, repeat=repeat, on_progress=on_progress)
            for repeat in range(repeats)
        ]
        figures = [pooled([(p.stages, p.probabilities) for p in run]) for run in runs]
        arms[name] = pooled([(p.stages, p.probabilities) for run in runs for p in run])
        arms[name]["kappa_by_repeat"] = {
            head: [figure[head]["kappa"] for figure in figures] for head in HEADS
        }
        scores[name] = _subject_kappas(
            [by_group(run, lambda night: night.subject) for run in runs], subjects
        )
    return {"recipes": arms, "significance": significance(scores)}


def cross_groups(
    validation: CrossValidation, recipe: Recipe, by: str, repeats: int, on_progress: OnProgress
) -> dict[str, Any]:
    """Train on each group, and on everyone; test on the held-out subjects of every group."""
    group_of = GROUPINGS[by]
    groups = sorted({group for night in validation.nights if (group := group_of(night))})
    if len(groups) < 2:
        raise UserError(
            f"the cohort's '{by}' column gives {len(groups)} groups; this study needs two"
        )
    members = {
        g: sorted({n.subject for n in validation.nights if group_of(n) == g}) for g in groups
    }
    for group in (group for group in groups if len(members[group]) < _FEWEST_SUBJECTS):
        log.warning(
            "the group %s has under %d subjects, so its figures say little", group, _FEWEST_SUBJECTS
        )
    results: dict[str, Any] = {}
    by_subject = {}
    for trained in ("everyone", *groups):

        def eligible(night: Any, trained: str = trained) -> bool:
            return trained in ("everyone", group_of(night))

        runs = [
            validation.run(recipe, repeat=r, eligible=eligible, on_progress=on_progress)
            for r in range(repeats)
        ]
        results[trained] = by_group([p for run in runs for p in run], group_of)
        by_subject[trained] = [by_group(run, lambda night: night.subject) for run in runs]
    tests = {}
    for group in groups:
        tests[group] = significance(
            {name: _subject_kappas(runs, members[group]) for name, runs in by_subject.items()}
        )
    return {"trained_on": results, "significance": tests}
