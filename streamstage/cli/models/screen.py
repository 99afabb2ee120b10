from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from streamstage.cli import options
from streamstage.cli.output import note, print_json, print_table
from streamstage.errors import UserError, require_torch


def screen(
    what: Annotated[list[str], Argument(metavar="FILE | train COHORT")],
    model: Annotated[Path | None, Option(help="The screening model, from 'screen train'.")] = None,
    output: Annotated[
        Path | None, Option("-o", "--output", help="For train: where to save the model.")
    ] = None,
    stager: Annotated[str | None, Option(help="The staging model.")] = None,
    nrem_only: Annotated[
        bool, Option("--nrem-only", help="For train: do without REM features.")
    ] = False,
    with_odi: Annotated[
        bool, Option("--with-odi", help="For train: add the manifest's 'odi' column.")
    ] = False,
    odi: Annotated[
        float | None, Option(min=0, help="The night's oxygen desaturation index.")
    ] = None,
    healthy_below: Annotated[float, Option(help="For train: controls have a lower AHI.")] = 5,
    case_from: Annotated[float, Option(help="For train: cases have at least this AHI.")] = 30,
    permutations: Annotated[
        int, Option(min=0, help="For train: label shuffles for the p-value.")
    ] = 200,
    as_json: options.Json = False,
    device: options.Device = "auto",
    eeg: options.Eeg = None,
    eog: options.Eog = None,
    emg: options.Emg = None,
) -> None:
    """Screen a night for sleep apnea, or train a screening model. For research only."""
    require_torch("screen", "train")
    from streamstage.formats.cohorts.folders import read_cohort
    from streamstage.nights.screening import load_screener
    from streamstage.staging.model import load_model
    from streamstage.training.screening import night_means, train_screener

    picks = options.picks(eeg, eog, emg)
    if what[0] == "train" and len(what) == 2:
        parts = ["nrem", *([] if nrem_only else ["rem"]), *(["odi"] if with_odi else [])]
        nights, staging = read_cohort(Path(what[1])), load_model(stager, device)
        screener = train_screener(
            nights, staging, picks, parts, healthy_below, case_from, permutations
        )
        title, result = "Leaving one subject out", screener.validation
        if output:
            screener.save(output)
        note(f"wrote {output}" if output else "nothing is saved without -o MODEL")
    elif len(what) == 1 and model:
        screener = load_screener(model)
        if "odi" in screener.parts and odi is None:
            raise UserError("this model uses the oxygen desaturation index; give it with --odi")
        risk = screener.risk(night_means(Path(what[0]), load_model(stager, device), picks), odi)
        if risk is None:
            raise UserError(f"{what[0]} has too little NREM or REM sleep for this model")
        title, result = (
            "A research screen, not a diagnosis",
            {"risk": risk, "model_auc": screener.validation["auc"]},
        )
    else:
        raise UserError(
            "write 'screen FILE --model MODEL' or 'screen train COHORT -o MODEL'; no "
            "screening model is shipped"
        )
    if as_json:
        print_json(result)
    else:
        print_table(title, ("figure", "value"), result.items())
