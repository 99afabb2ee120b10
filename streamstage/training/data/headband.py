"""Real signal without sleep: people awake, inputs that are unconnected, and poor contact."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
from scipy import signal

from streamstage.errors import UserError
from streamstage.formats.recordings.detect import open_recording
from streamstage.signals.channels import Samples
from streamstage.signals.conditioning import EPOCH_VIEW
from streamstage.signals.timing.windows import Window
from streamstage.stages import W
from streamstage.staging.preparation import prepare
from streamstage.training.data.sources import Source

CLIP_RATE_HZ = 220
_UNCONNECTED = re.compile(r"\baux", re.IGNORECASE)


@dataclass(frozen=True)
class Headband:
    """What `--headband` gives training."""

    awake: list[Source] = field(default_factory=list)
    unconnected: list[Source] = field(default_factory=list)
    poor_contact: list[Samples] = field(default_factory=list)
    """Clips at the network's rate, each of unit size."""


def files_in(folder: Path) -> list[Path]:
    """The folder's recordings and files of clips."""
    files = sorted(file for file in folder.iterdir() if file.suffix.lower() in (".edf", ".npz"))
    if not files:
        raise UserError(f"--headband: {folder} holds no .edf recording and no .npz file of clips")
    return files


def read_headband(folder: Path) -> Headband:
    """Every channel of the EDF files is the EEG of someone awake, but those named AUX are
    unconnected. Each array of an .npz file is a clip of poor contact, at CLIP_RATE_HZ."""
    found = Headband()
    for file in files_in(folder):
        if file.suffix.lower() == ".npz":
            found.poor_contact.extend(_clips(file))
            continue
        recording = open_recording(file)
        labels = [channel.label for source in recording.sources for channel in source.channels]
        for pool, is_open in ((found.awake, False), (found.unconnected, True)):
            if named := [one for one in labels if bool(_UNCONNECTED.search(one)) == is_open]:
                montage = recording.montage(EPOCH_VIEW, {"eeg": len(named)}, {"eeg": named})
                pool.extend(_source(list(recording.windows(montage))))
    return found


def _source(windows: list[Window]) -> list[Source]:
    """Of the epochs that pass the integrity checks, if there are any."""
    whole = [e.leads for e in prepare([windows])[0] if all(lead.usable for lead in e.leads)]
    if not whole:
        return []
    epochs = np.array([[lead.signal for lead in leads] for leads in whole])
    roles = tuple(lead.role for lead in whole[0])
    return [Source(epochs.__getitem__, EPOCH_VIEW.rate_hz, roles, np.full(len(whole), W))]


def _clips(file: Path) -> list[Samples]:
    try:
        with np.load(file) as stored:
            arrays = [stored[name].astype(np.float32).ravel() for name in stored.files]
    except (ValueError, BadZipFile) as error:
        raise UserError(f"--headband: {file} is not an .npz file of numbers") from error
    high_pass = signal.butter(2, EPOCH_VIEW.low_hz, "highpass", fs=EPOCH_VIEW.rate_hz, output="sos")
    clips = []
    for array in arrays:
        if len(array) > CLIP_RATE_HZ and np.isfinite(array).all() and np.ptp(array):
            size = round(len(array) * EPOCH_VIEW.rate_hz / CLIP_RATE_HZ)
            clip = signal.sosfiltfilt(high_pass, signal.resample(signal.detrend(array), size))
            clip *= signal.windows.tukey(size, 0.1)
            clips.append((clip / clip.std()).astype(np.float32))
    return clips
