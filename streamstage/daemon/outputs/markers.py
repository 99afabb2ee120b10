"""Messages as LSL marker streams, so that LabRecorder stores them with the EEG."""

from streamstage.settings.liblsl import SafeOutlet, pylsl
from streamstage.wire import Ack, Message, Phase, Status

_FIELDS = {
    *("kind", "epoch", "onset", "end", "stage", "rule", "state", "mark", "text"),
    *("type", "duration", "channel", "at", "lsl_time", "sham", "label", "sound", "drop_percent"),
}


class Markers:
    """One LSL outlet for each bed of the configuration."""

    def __init__(self, beds: list[str]) -> None:
        self._outlets = {
            bed: SafeOutlet(
                pylsl.StreamInfo(
                    f"streamstage {bed}", "Markers", 1, 0, "string", f"streamstage-markers:{bed}"
                )
            )
            for bed in beds
        }

    def push(self, message: Message) -> None:
        if message.bed in self._outlets and not isinstance(message, Status | Phase | Ack):
            self._outlets[message.bed].push_sample([message.model_dump_json(include=_FIELDS)])
