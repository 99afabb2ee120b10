"""Stages scored nights under every three kinds of disturbance together, and ranks the costs."""

import argparse
from itertools import combinations
from pathlib import Path

from streamstage.settings.process import tune_process


def main() -> None:
    tune_process()
    from streamstage.formats.cohorts.folders import read_cohort
    from streamstage.offline.artifacts import KINDS
    from streamstage.staging.model import load_model
    from streamstage.training.validation.stress import stress

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cohort", type=Path)
    parser.add_argument("--model", default="default")
    options = parser.parse_args()
    battery = {", ".join(three): [KINDS[k] for k in three] for three in combinations(KINDS, 3)}
    found = stress(load_model(options.model, "cpu"), read_cohort(options.cohort), battery=battery)
    print("cost   kappa      not staged")
    for name, row in sorted(found["disturbances"].items(), key=lambda item: -item[1]["cost"]):
        kappas = "/".join(f"{kappa:.2f}" for kappa in row["kappa"].values())
        print(f"{row['cost']:.3f}  {kappas}  {row['not_staged']:10.1%}  {name}")


if __name__ == "__main__":
    main()
