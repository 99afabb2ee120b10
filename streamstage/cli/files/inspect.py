from collections import defaultdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from streamstage.cli import options
from streamstage.cli.output import counted, note, one_line, print_json, print_table, progress_bar
from streamstage.errors import first_few
from streamstage.formats.hypnograms.options import NO_OPTIONS, HypnogramOptions
from streamstage.notices import Notice

Found = dict[str, Any]
_NAMED_NIGHTS = 3


def _recording(file: Path) -> Found:
    from streamstage.formats.hypnograms.readers.recorded import has_stage_annotations, stage_signals
    from streamstage.formats.recordings.detect import open_recording
    from streamstage.signals.montage.overview import describe_channels, describe_choice

    recording = open_recording(file)
    channels = [describe_channels(source) for source in recording.sources]
    notices, signals = list(recording.notices), list(stage_signals(recording))
    if has_stage_annotations(recording):
        notices.append(Notice("own_hypnogram"))
    elif signals:
        notices.append(Notice("own_hypnogram_signal", signals=signals))
    if not recording.duration_s:
        notices.append(Notice("no_data"))
    return {
        "kind": "recording",
        "start": recording.start and recording.start.isoformat(),
        "duration_s": recording.duration_s,
        "gaps": [list(gap) for gap in recording.gaps],
        "channels": [channels[source][column] for source, column in recording.order],
        "montage": describe_choice(recording.sources, recording.preferred_eeg),
        "synthetic": recording.synthetic,
        "notes": list(map(str, notices)),
    }


def _show_recording(found: Found) -> None:
    kind = "Synthetic recording" if found["synthetic"] else "Recording"
    title = (
        f"{kind} of {found['duration_s']:g} s from "
        f"{found['start'] or 'an unknown time'}, with {len(found['gaps'])} gaps"
    )
    rows = [(c["label"], f"{c['rate']:g}", c["unit"], c["role"]) for c in found["channels"]]
    print_table(title, ("label", "Hz", "unit", "role"), rows)
    print(one_line(f"Default montage: {found['montage']}"))


def _hypnogram(file: Path, reading: HypnogramOptions) -> Found:
    from streamstage.formats.clock import time_of_day
    from streamstage.formats.hypnograms.files import read_hypnogram
    from streamstage.stages import STAGES, stage_name

    hypnogram = read_hypnogram(file, *reading)
    names, clock_s = [stage_name(code) for code in hypnogram.stages().tolist()], hypnogram.clock_s
    return {
        "kind": "hypnogram",
        "reader": hypnogram.reader,
        "epochs": len(names),
        "first_onset_s": hypnogram.first_s,
        "first_clock": None if clock_s is None else time_of_day(clock_s + hypnogram.first_s),
        "lights_off_s": hypnogram.lights.off_s,
        "lights_on_s": hypnogram.lights.on_s,
        "counts": {stage: names.count(stage) for stage in (*STAGES, "?")},
        "notes": list(map(str, hypnogram.notices)),
    }


def _show_hypnogram(found: Found) -> None:
    title = f"Hypnogram of {found['epochs']} epochs from {found['first_onset_s']:g} s"
    title += f" ({found['first_clock']})" if found["first_clock"] else ""
    for state in ("off", "on"):
        if (at_s := found[f"lights_{state}_s"]) is not None:
            title += f", lights {state} at {at_s:g} s"
    print_table(title, list(found["counts"]), [list(found["counts"].values())])
    print(f"Reader: {found['reader']}")


def _cohort(path: Path, reading: HypnogramOptions) -> Found:
    from streamstage.formats.cohorts.copies import copies, copy_warning
    from streamstage.formats.cohorts.folders import read_cohort
    from streamstage.formats.cohorts.pairing import notes_on

    folder = path if path.is_dir() else path.parent

    def short(file: Path | None) -> str | None:
        if file is None:
            return None
        return str(file.relative_to(folder) if file.is_relative_to(folder) else file)

    cohort, noted = read_cohort(path, reading), defaultdict(list)
    with progress_bar(lines=len(cohort) > 100) as update:
        for done, night in enumerate(cohort):
            update(done / len(cohort), night.recording.name)
            for line in notes_on(night):
                noted[line].append(str(short(night.recording)))
    nights = [
        {"recording": short(n.recording), "hypnogram": short(n.hypnogram), "subject": n.subject}
        for n in cohort
    ]
    notices = [f"{first_few(names, _NAMED_NIGHTS)}: {line}" for line, names in noted.items()]
    notices += [copy_warning(*pair) for pair in copies(cohort)]
    return {"kind": "folder" if path.is_dir() else "manifest", "nights": nights, "notes": notices}


def _show_cohort(found: Found) -> None:
    nights = found["nights"]
    title = (
        f"A {found['kind']} of {counted(len(nights), 'night')} from "
        f"{counted(len({n['subject'] for n in nights}), 'subject')}, "
        f"{sum(bool(n['hypnogram']) for n in nights)} with a hypnogram: "
        "a cohort for train and evaluate"
    )
    print_table(title, list(nights[0]), [list(night.values()) for night in nights])


@options.reads_hypnograms
def inspect(
    file: Annotated[Path, Argument(help="A recording, a hypnogram, a manifest or a folder.")],
    as_json: options.Json = False,
    reading: HypnogramOptions = NO_OPTIONS,
) -> None:
    """Say what was understood of a file, and what was assumed."""
    from streamstage.formats.cohorts.manifest import is_manifest
    from streamstage.formats.recordings.detect import is_recording
    from streamstage.formats.unread import refuse_if_known

    if is_recording(file):
        found, show = _recording(file), _show_recording
    elif file.is_dir() or is_manifest(file):
        if file.is_dir():
            refuse_if_known(file)
        found, show = _cohort(file, reading), _show_cohort
    else:
        found, show = _hypnogram(file, reading), _show_hypnogram
    (print_json if as_json else show)(found)
    for line in found["notes"]:
        note(line)
