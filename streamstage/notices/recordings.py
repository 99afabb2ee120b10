"""What was assumed or lost in reading samples."""

WARNINGS = {
    "no_scale": "{channel} has no valid scale in the header and is not used",
    "pauses_closed_up": (
        "it was paused or cut {count} times, first at {first_s} s; the pieces are joined, so "
        "later clock times are early"
    ),
    "reference_missing": (
        "{channel} was staged less {reference}, which is in a file of this night that is not here"
    ),
    "piece_unreadable": "{file} is left out: {error}",
    "bytes_skipped": (
        "it is cut or damaged in {places} places, first at byte {first_byte}; {bytes:,} bytes are"
        " skipped, and the rest is used"
    ),
    "chunks_skipped": "{count} damaged chunks are skipped",
    "fewer_samples_than_stated": (
        "it has {found_hz:.3g} samples a second, not the {rate_hz:g} that it states; the missing "
        "time is left as short gaps"
    ),
    "samples_lost": "{lost_s:.1f} s of samples were lost on the way; check the link",
    "fell_silent": "{stream!r} fell silent after {after_s:.0f} s",
    "no_data": "the file has a header but no data",
    "cells_unread": "{cell!r} in {channel} is not a number; such cells count as missing samples",
    "synthetic": "SYNTHETIC: this is a simulated night",
    "wrong_rate": (
        "the stamps show about {true_hz:g} Hz, but the rate is given as {rate_hz:g}: either that "
        "is wrong or samples are being lost, so those epochs have no stage"
    ),
    "no_rate": (
        "stream {stream!r} declares a rate of 0, as for irregular samples, so it cannot be staged; "
        "its program must declare the sampling rate"
    ),
    "true_rate": (
        "the stamps show about {true_hz:g} Hz, but the rate is given as {rate_hz:g}; the signal is "
        "staged at its true rate"
    ),
}

INFO = {
    "no_record_times": "marked discontinuous but has no record times; read as continuous",
    "untimed_records": "{count} records have no readable time; each follows the one before",
    "record_count": "the header gives {claim}; the {records} whole records in the file are used",
    "start_ignored": "the start {date} {time} is no date; ignored",
    "file_starts_elsewhere": "{file} starts at another time, and is left out",
    "file_lengths_differ": "{file} lasts {duration_s:g} s, and {main} {main_s:g} s",
    "file_unreadable": "{error}; it is left out",
    "file_has_several_signals": "{file} holds several signals, and is left out",
    "held_in_memory": (
        "this kind of .set is held in memory whole; saved as two files (.set and .fdt), it is "
        "read in pieces"
    ),
    "marked_bad": "{channel} is marked as bad, and is not chosen",
    "openbci_channels": (
        "OpenBCI files do not name electrodes, so the first channels are taken as EEG; choose "
        "others with --eeg, --eog and --emg"
    ),
    "milliseconds_assumed": "going by its steps, {column!r} is taken to be in ms",
    "rate_rounded": "it states no rate; its times give {measured_hz:.4g} Hz, taken as {rate_hz} Hz",
    "rate_measured": "it states no rate; its times give {rate_hz:.5g} Hz",
    "day_first": "the date {date} is read with the day first",
    "no_date": "its times have no date, so its start is unknown",
    "local_time_zone": "its start is given in this computer's time zone, as the file names none",
    "rows_skipped": "{count} cut or malformed rows are skipped",
    "clock_jump": "a clock jump of {jump_s:.0f} s is closed up",
    "unit_guessed": "it states no unit; by their size, the PSG leads are in {unit}",
    "preparation_unscored": "its stage P, the time of preparation, counts as unscored",
    "stream_unreadable": "{stream} is left out: {error}",
    "marker_stream": "stream {stream!r} holds markers, not signal",
    "clock_reset": "its clock was reset {count} times; the recorder's clock places the pieces",
    "unrelated_clock": (
        "{stream} shares no clock with the other streams, and is taken to start with them"
    ),
    "own_night": "night {night} of {bed}{extent}",
    "own_hypnogram": (
        "it carries a hypnogram of its own; give this file as its own hypnogram to use it"
    ),
    "own_hypnogram_signal": (
        "it carries a hypnogram as a signal: {signals:quoted}; give this file as its own "
        "hypnogram to use {signals[0]!r}, with --coding for its numbers"
    ),
}
