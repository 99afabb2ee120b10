"""Opens a recording by what is in it, whatever its suffix."""

from pathlib import Path

from streamstage.errors import UserError
from streamstage.files.packed import is_packed
from streamstage.files.text import read_start
from streamstage.formats.recordings.edf import EdfRecording
from streamstage.formats.recordings.edf_header import is_edf, read_header
from streamstage.formats.recordings.others.channel_folder import ChannelFolder, channel_files
from streamstage.formats.recordings.others.mne_files import MneRecording, mne_kind
from streamstage.formats.recordings.others.text_layout import text_layout
from streamstage.formats.recordings.others.text_samples import TextRecording
from streamstage.formats.recordings.own import own_or_plain
from streamstage.formats.recordings.recording import Recording
from streamstage.formats.recordings.xdf.recording import XdfRecording, is_xdf
from streamstage.formats.unread import refuse_if_known

KINDS = "EDF, BDF, XDF, BrainVision, EEGLAB, FIF, or a table of samples"


def is_recording(path: Path) -> bool:
    """True for signal files; an EDF+ file of annotations alone is a hypnogram."""
    if path.is_dir():
        return bool(channel_files(path))
    start = read_start(path, 256)
    if is_edf(start):
        return not all(signal.is_annotations for signal in read_header(path).signals)
    return is_xdf(start) or bool(mne_kind(path, start) or text_layout(path))


def open_recording(path: Path) -> Recording:
    """Raises UserError, with advice, for a file that cannot be read."""
    if path.is_dir():
        if files := channel_files(path):
            return ChannelFolder(path, files)
        refuse_if_known(path)
        raise UserError(f"{path} is a folder, and not one with an EDF file for each channel")
    start = read_start(path, 256)
    if is_edf(start):
        return EdfRecording(path) if is_packed(path) else own_or_plain(path)
    if is_xdf(start):
        return XdfRecording(path)
    if kind := mne_kind(path, start):
        return MneRecording(path, kind)
    if layout := text_layout(path):
        return TextRecording(path, layout)
    refuse_if_known(path)
    if not start:
        raise UserError(f"{path} is empty")
    raise UserError(
        f"{path} is not an {KINDS}; if it is a hypnogram or a manifest, inspect will say so"
    )
