from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from streamstage.cli.output import note, progress_bar
from streamstage.errors import UserError, require_torch


def _sleep_edf(folder: Path, subjects: int | None, base_url: str | None) -> None:
    from streamstage.formats.cohorts.physionet import SLEEP_EDF_URL, download, list_files

    base = (base_url or SLEEP_EDF_URL).rstrip("/")
    files = list_files(base, subjects)
    with progress_bar() as update:
        for index, (name, digest) in enumerate(files.items()):
            update(index / len(files), name)
            download(f"{base}/{name}", folder / name, digest)
    note(
        f"{len(files)} files in {folder}, all matching their checksums. Licence: ODC-By "
        "1.0; credit Kemp et al. and PhysioNet."
    )
    note(f"Next: streamstage train {folder} --recipe full-band -o my-model")


def _robustsleepnet(folder: Path | None, base_url: str | None) -> None:
    require_torch("fetch robustsleepnet")
    from streamstage.staging.bundle import bundle_in
    from streamstage.staging.model import as_argument, fetched_folder
    from streamstage.training.teaching.published import CREDIT, fetch_robustsleepnet

    target = folder or fetched_folder("robustsleepnet")
    if (there := bundle_in(target)) and there.written.get("name") != "robustsleepnet":
        raise UserError(f"{target} holds another model; name another folder")
    with progress_bar() as update:
        fetch_robustsleepnet(target, base_url, update)
    note(f"wrote {target}, from weights that match their checksums: {CREDIT}")
    note(f"Use it with --model {as_argument(folder) if folder else 'robustsleepnet'}")


def fetch(
    dataset: Annotated[
        Literal["sleep-edf", "robustsleepnet"],
        Argument(help="Sleep-EDF Expanded, about 8 GB in full; or a published model, 5 MB."),
    ],
    folder: Annotated[
        Path | None, Argument(help="For the model, by default the user's data folder.")
    ] = None,
    subjects: Annotated[int | None, Option(min=1, help="Only the first N subjects.")] = None,
    base_url: Annotated[str | None, Option(help="A mirror with the same layout.")] = None,
) -> None:
    """Download a public data set or model from its makers. A rerun skips the finished files."""
    if folder and folder.exists() and not folder.is_dir():
        raise UserError(f"{folder} is a file, but a folder is needed")
    if dataset == "robustsleepnet":
        if subjects:
            raise UserError("--subjects is for a data set, not for a model")
        _robustsleepnet(folder, base_url)
    elif folder is None:
        raise UserError("name a folder for the data set: streamstage fetch sleep-edf FOLDER")
    else:
        _sleep_edf(folder, subjects, base_url)
