import logging
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from streamstage.cli import options
from streamstage.cli.output import print_json, print_table, progress_bar
from streamstage.errors import UserError, require_torch

if TYPE_CHECKING:
    from streamstage.training.validation.device_check import Agreement


def _words(agreement: "Agreement") -> str:
    return (
        f"{agreement.equal} of {agreement.stages} stages equal the CPU's, and probabilities differ "
        f"by up to {agreement.largest_difference:.1g}: {'good' if agreement.passed else 'BAD'}"
    )


def gpu(
    device: options.Device = "auto",
    model: options.Model = None,
    teacher: Annotated[
        str | None,
        Option(help="Train as the shipped model is, with robustsleepnet.", metavar="MODEL"),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Check a GPU: its stages against the CPU's, a short training, and speed by batch size."""
    require_torch("gpu")
    from streamstage.staging.devices import training_device
    from streamstage.training.validation.device_check import check_device

    chosen = training_device(device)
    if device == "auto" and chosen == "cpu":
        raise UserError("torch finds no GPU on this machine; --device cpu checks torch on the CPU")
    logging.getLogger("streamstage.training").setLevel(logging.ERROR)  # the model is thrown away
    with progress_bar() as update:
        report = check_device(chosen, model, teacher, update)
    if as_json:
        print_json({"passed": report.passed, **asdict(report)})
    else:
        print(f"Staging on {chosen}: {_words(report.staging)}")
        print(
            f"Training on {chosen}: the loss went from {report.first_loss:.2f} to "
            f"{report.last_loss:.2f} in {report.training_s:.0f} s"
        )
        print(f"The trained model: {_words(report.trained)}")
        rows = [(row.beds, f"{row.device_ms:.2f}", f"{row.cpu_ms:.2f}") for row in report.speed]
        columns = ("beds together", f"torch on {chosen}", "without a GPU")
        print_table("Milliseconds for each bed's epoch", columns, rows)
        print("Passed." if report.passed else "Failed; use --device cpu, and report this.")
    if not report.passed:
        raise Exit(1)
