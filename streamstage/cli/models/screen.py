from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from streamstage.cli import options
from streamstage.cli.files.batch import Batch, is_cohort
from streamstage.cli.output import note, print_json, print_table
from streamstage.errors import UserError, require_torch

if TYPE_CHECKING:
    from streamstage.formats.cohorts.manifest import ScoredNight
    from streamstage.signals.montage.derivations import Picks

_TITLE = "A research screen, not a diagnosis"


def _screen(
    model: Path,
    stager: str | None,
    device: str,
    picks: "Picks",
    spo2: str | None,
    night: "ScoredNight",
) -> dict[str, Any]:
    from streamstage.nights.screening import load_screener
    from streamstage.offline.score import shared_model
    from streamstage.training.screening import night_indices, night_means

    screener, staging, path = load_screener(model), shared_model(stager, device), night.recording
    indices = night_indices(path, staging, picks, screener.parts, night.odi, spo2)
    if "odi" in screener.parts and indices["odi"] is None:
        raise UserError(
            f"this model uses the oxygen desaturation index, and {path} has no working oximeter; "
            "name it with --spo2, or give the index with --odi"
        )
    if (risk := screener.risk(night_means(path, staging, picks), indices)) is None:
        raise UserError(f"{path} has too little NREM or REM sleep for this model")
    return {"risk": risk, **{part: indices[part] for part in screener.parts if part in indices}}


def screen(
    what: Annotated[list[str], Argument(metavar="FILE | COHORT | train COHORT")],
    model: Annotated[Path | None, Option(help="The screening model, from 'screen train'.")] = None,
    output: Annotated[
        Path | None, Option("-o", "--output", help="For train: where to save the model.")
    ] = None,
    stager: Annotated[str | None, Option(help="The staging model.")] = None,
    nrem_only: Annotated[
        bool, Option("--nrem-only", help="For train: do without REM features.")
    ] = False,
    with_odi: Annotated[
        bool, Option("--with-odi", help="For train: add the oxygen desaturation index.")
    ] = False,
    with_arousals: Annotated[
        bool, Option("--with-arousals", help="For train: add the arousal index.")
    ] = False,
    odi: Annotated[
        float | None, Option(min=0, help="The night's ODI, in place of the recording's.")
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
    spo2: options.Spo2 = None,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
) -> None:
    """Screen a night for sleep apnea, or train a screening model. For research only."""
    require_torch("screen", "train")
    from streamstage.formats.cohorts.folders import read_cohort
    from streamstage.formats.cohorts.manifest import ScoredNight
    from streamstage.nights.screening import load_screener
    from streamstage.staging.model import load_model, resolved
    from streamstage.training.screening import train_screener

    picks = options.picks(eeg, eog, emg)
    if what[0] == "train" and len(what) == 2:
        parts = ["nrem", *([] if nrem_only else ["rem"]), *(["odi"] if with_odi else [])]
        parts += ["arousal_index"] * with_arousals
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
        work = partial(
            _screen, model.absolute(), stager and resolved(stager, Path.cwd()), device, picks, spo2
        )
        if is_cohort(Path(what[0])):
            nights = (batch := Batch(jobs, scheduler)).nights(Path(what[0]))
            found = {str(n.recording): row for n, row in batch.run(work, nights, lambda _: False)}
            rows = [(name, *row.values()) for name, row in sorted(found.items())]
            if as_json:
                print_json(found)
            else:
                print_table(_TITLE, ("night", *next(iter(found.values()), ())), rows)
            batch.finish("screened")
        result = work(ScoredNight(Path(what[0]), None, "", odi=odi))
        title, result = _TITLE, result | {"model_auc": screener.validation["auc"]}
    else:
        raise UserError(
            "write 'screen FILE --model MODEL' or 'screen train COHORT -o MODEL'; no "
            "screening model is shipped"
        )
    if as_json:
        print_json(result)
    else:
        print_table(title, ("figure", "value"), result.items())
