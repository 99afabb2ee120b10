"""Which channels are used, and what was assumed about them."""

WARNINGS = {
    "no_eeg_named": "no EEG is used, since naming a channel turns automatic choice off; add --eeg",
    "reference_named_twice": (
        "{channel} is named as {role}, but is also taken for the EEG's reference; if it is not on"
        " a mastoid, name the EEG with --eeg"
    ),
    "teacher_reads_student": (
        "the teacher reads the student's {channels} too; name its own leads, as with --eeg"
    ),
    "oximeter_off": "{channel} holds no value from 50 to 100%, so there are no oxygen figures",
    "no_apneas": "it has airflow in {channel}, but no apneas are given: {why}",
    "hypopneas_need_spo2": "without an oximeter most hypopneas are missed, so the AHI is too low",
    "cue_channel_not_staged": "no cues: {channel!r} is not among the staged EEG ({staged})",
    "rate_refused": "{channels:are} left out: {why}",
    "trained_on_other_leads": (
        "{model} was trained on {learned}, but is given {given}; if that is not meant, name its "
        "leads"
    ),
    "trained_in_other_role": "{model} learned {channel} as {learned}, but is given it as {given}",
}

INFO = {
    "egi_net": "the channels E1, E2... are taken as an EGI net of {electrodes} electrodes",
    "high_passed": (
        "slow waves are missing from {channels}, as behind a high-pass at 0.7 Hz or more; stages "
        "are surer with the amplifier's set to 0.3 Hz"
    ),
    "staged_already": (
        "{name} has its stages already; --model and named channels apply only to a recording"
    ),
    "bad_segments": "{seconds:g} s that are annotated as bad count as missing",
    "corrections_used": "the corrections in {file} are used",
    "events_need_eeg": "no spindles, slow waves, arousals or cues: they need an EEG channel",
    "spindles_need_rate": "no spindles or arousals: they need EEG at {rate_hz:g} Hz or more",
    "stamps_jumped": "the stamps jumped back, or far ahead; the samples are taken to go on",
    "low_rate": (
        "{channels:are} sampled at only {rate_hz:g} Hz: all above {top_hz:g} Hz is lost, which "
        "can cost some accuracy"
    ),
    "preset": "{note}",
    "taken_as_eeg": (
        "no label names an EEG site, so {channels:are} taken as EEG; --eeg names others"
    ),
    "channels_passed_over": (
        "these are not used, as their labels name no known site: {channels}; if they are EEG, EOG "
        "or chin EMG, name the leads with --eeg, --eog and --emg"
    ),
    "unknown_unit": "{channels:are} in no known unit, so amplitudes are not in µV",
    "apneas_from": (
        "apneas and hypopneas are scored from {flow} by psgscoring {version}, for research only"
    ),
    "event_channels": "{choices}",
    "simulated_cues": "the cues are simulated with the default settings; none was played",
}
