"""An alert as one line of a night's log, in a sleeper's or a technician's words."""

_TITLES = {
    "sleep_onset": "Sleep",
    "long_wake": "Long wake",
    "early_rem": "Early REM",
    "fragmented": "Broken sleep",
    "smart_alarm": "Alarm",
    "signal_lost": "Signal",
    "bad_channel": "Electrode",
    "unsure_stages": "Uncertain stages",
    "emg_alone": "EMG alone",
    "apnea_risk": "Apnea screening",
    "arousal": "Arousal",
    "desaturation": "Oxygen",
    "low_spo2": "Oxygen",
    "heart_rate": "Heart rate",
    "journal": "Storage",
    "recording": "Recording",
    "overflow": "Lost samples",
    "wrong_rate": "Sampling rate",
    "bed_error": "Program fault",
}


def alert_line(rule: str, message: str) -> str:
    """A rule that the user has named keeps its name."""
    return f"{_TITLES.get(rule, rule)}: {message}"


def answer_line(rule: str, channel: str | None, is_snooze: bool) -> str:
    """For an acknowledgement."""
    what = "snoozed" if is_snooze else "stopped" if rule == "smart_alarm" else "acknowledged"
    return alert_line(rule, f"{what} for {channel}" if channel else what)
