"""What was assumed in reading a hypnogram, or in setting it against a recording."""

WARNINGS = {
    "may_be_totals": (
        "it names each stage once and has no onsets, so it may be a table of totals; it is read "
        "as one stage after the other"
    ),
    "lights_not_placed": "its lights at {text} are not used, as its rows have no time of day",
    "lights_not_read": "the lights in {text!r} are not understood; write 'Lights off: 23:10:00'",
    "zurich_offset": "the offset in its first line, {offset}, is not applied",
    "annotations_skipped": "{count} malformed annotations are skipped",
    "near_chance": (
        "the two agree little more than chance: check that the reference is this night's, and its"
        " coding and start"
    ),
    "may_be_pandas_heading": (
        "line {line} ({numbers}) is read as a stage; if it is pandas' heading, remove that line"
    ),
    "coding_may_be_ucd": (
        "its numbers are assumed to be in the coding {coding} ({meanings}); if they are not, give"
        " --coding. Here 4 and 5 follow each other as deep stages do, as in --coding ucd"
    ),
    "epoch_may_be_shorter": (
        "it gives no times, so an epoch is assumed to last 30 s; if not, give --epoch-s. Every "
        "stage is repeated {repeats} times, as with much shorter epochs"
    ),
    "ends_far_too_late": (
        "the hypnogram runs {epochs} epochs past the {other}; those are ignored. If its epochs "
        "are shorter than 30 s, give --epoch-s"
    ),
    "ends_half_way": (
        "the hypnogram ends {epochs} epochs before the {other}; those are unscored. It is half as"
        " long: if its epochs last a minute, give --epoch-s 60"
    ),
    "placed_despite_date": (
        "its times are read as times of day, so it starts {lag_s:lag} the {other}; its date, "
        "{date}, does not fit the {other}'s, {other_date}, so check that they are of one night"
    ),
}

INFO = {
    "sheet_chosen": "the sheet {sheet!r} is read, and not {others}",
    "machine_staging": "the stages are automatic ones, from MachineStaging",
    "no_epoch_length": "it has no EpochLength, so an epoch is assumed to last 30 s",
    "epoch_from_title": "its title gives epochs of {epoch_s:g} s",
    "pandas_zero_heading": "the 0 above its {kind} is taken for pandas' heading",
    "zurich_epochs_assumed": "its epochs are assumed to last 20 s; if not, give --epoch-s",
    "lines_joined": "its lines are read one after the other",
    "dreams_epochs_assumed": (
        "its title and its repeated values are those of the DREAMS databases, so a value is "
        "assumed to last 5 s, unless --epoch-s is given"
    ),
    "stages_from_signal": "the stages are taken from its signal {label!r}",
    "automatic_stages": "the stages are automatic ones, from the column {column}",
    "unknown_column": "{column!r} is not known as a column of times, and is not used",
    "column_guessed": "{column!r} is taken for {role}",
    "column_without_times": "{column!r} holds no times, and is not used",
    "dates_without_times": "the dates in {column!r} have no times of day, and are not used",
    "summary_skipped": "the summary from line {line} on is passed over",
    "luna_columns": "it has no header, and is read as Luna's columns",
    "lights_epochs_unscored": "{count} epochs name the lights and no stage; they are unscored",
    "stages_carried_forward": "stages are written only at changes, so empty cells repeat them",
    "several_lights": (
        "the lights change several times; the last off before sleep and the last on count"
    ),
    "own_coding": "its numbers are read as it defines them: {meanings}",
    "other_events_ignored": "events that are no stage are ignored: {events}",
    "marks_between_epochs": "its marks are taken to lie between epochs, and to take no time",
    "epochs_without_rows": "{count} epochs have no row, and are unscored",
    "summer_time": "the jump of an hour to {time} is taken for a change of summer time",
    "minutes_and_seconds": "{column!r} is read as minutes and seconds",
    "twelve_hour_clock": "{column!r} is read as a 12-hour clock",
    "dates_mean_elapsed": "its dates of {year} are taken to mean elapsed time",
    "utc_times": "its times are in UTC, and are compared with other clocks as they stand",
    "duration_unit": "{column!r} is read in units of {unit_s:g} s",
    "durations_mark_instants": "its durations, of a second at most, are taken to mark instants",
    "row_numbers": "{column!r} is taken to number the rows",
    "times_are_ends": "{column!r} is read as the time at which each stage ends",
    "first_onset_assumed": "nothing says when the first stage begins; it is given one epoch",
    "rows_at_changes": (
        "it has a row at each change, so a stage lasts until the next row, and the last one until"
        " lights-on or a stated end, or else for one epoch"
    ),
    "own_times_used": "it has times of its own, which are used, not epochs of {epoch_s:g} s",
    "time_unit_guessed": "{column!r} is read as {unit}, by the pace of its rows",
    "one_row_a_second": (
        "{column!r} is read as seconds, one row for each; --time-unit says otherwise"
    ),
    "epochs_counted_from_one": "its epochs start at number {first:g}, and are counted from 1",
    "unix_time": "{column!r} is read as Unix time, in this computer's zone",
    "epoch_fitted": (
        "its {values} values fit the {other}'s {duration_s:g} s only at {epoch_s} s each, and are"
        " read so; --epoch-s says otherwise"
    ),
    "starts_early": "the hypnogram starts {epochs} epochs before the {other}; those are ignored",
    "reference_lights": "the reference's figures are between its own lights",
    "stage_column": "the stages are taken from {column!r}",
    "stage_column_among_others": (
        "the stages are taken from {column!r}, not from {others:quoted}; see --stage-column"
    ),
    "pandas_heading": "line {line} ({numbers}) is taken for pandas' heading",
    "coding_assumed": (
        "its numbers are assumed to be in the coding {coding} ({meanings}); if they are not, give"
        " --coding"
    ),
    "epoch_assumed": (
        "it gives no times, so an epoch is assumed to last 30 s; if not, give --epoch-s"
    ),
    "ends_late": "the hypnogram runs {epochs} epochs past the {other}; those are ignored",
    "ends_one_epoch_late": (
        "the hypnogram runs {epochs} epochs past the {other}; those are ignored. If its first "
        "line is a heading, as pandas writes 0, remove that line"
    ),
    "ends_early": "the hypnogram ends {epochs} epochs before the {other}; those are unscored",
    "placed_by_date": "it is placed by its date and time, so it starts {lag_s:lag} the {other}",
    "placed_by_clock": "its times are read as times of day, so it starts {lag_s:lag} the {other}",
    "placed_by_twelve_hour_clock": (
        "its times are read as times of day, so it starts {lag_s:lag} the {other}; they fit only "
        "as a 12-hour clock"
    ),
    "placed_on_first_day": (
        "its times are read as times of day, so it starts {lag_s:lag} the {other}; it would also "
        "fit on another day"
    ),
    "placed_by_elapsed": "its times are read as elapsed time, so it starts {lag_s:lag} the {other}",
    "both_placed_by_elapsed": "both are read as elapsed time, so it starts {lag_s:lag} the {other}",
    "elapsed_fits_too": "elapsed time would fit too: if it is that, head the column 'elapsed'",
    "other_has_no_start": "the {other} has no start time; both are taken to start together",
    "one_has_no_start": (
        "only one of the two has a start time, and they are equally long; both are taken to start"
        " together"
    ),
    "other_time_zone": (
        "it is as long as the recording, but its clock is {hours:+d} h off, as in another time "
        "zone; both are taken to start together"
    ),
}
