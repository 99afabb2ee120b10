"""What the stages and the quality of a night give cause to say."""

WARNINGS = {
    "unit_repaired": "the amplitude of {channel} contradicts its unit; scaled by {gain:g}",
    "unscored": "{minutes:duration} had no usable signal, so there may have been more sleep",
    "unscored_by_scorer": (
        "{minutes:duration} in bed had no stage, so there may have been more sleep"
    ),
    "bridged": "{share:.0%} of {channel} was lost in short stretches, and was bridged",
    "narrow": (
        "{channel} holds nothing above {top_hz:g} Hz, as behind a low-pass filter or after "
        "upsampling, which costs accuracy and spindles"
    ),
    "wrong_size": "{channel} is far too {size} for its unit, so figures in µV are wrong",
    "many_losses": (
        "{count} of {epochs} epochs have no stage: over a fifth of every lead's samples are lost,"
        " or filled in for lost ones"
    ),
    "emg_alone": "the stages of {minutes:duration} rest on the EMG alone, and are often wrong",
    "emg_not_enough": "the EMG alone is not enough for a stage; name only it to get stages anyway",
    "would_be_emg_alone": "the stages would rest on the EMG alone, and are often wrong",
    "often_excluded": (
        "{culprit} was excluded from {count} of {epochs} epochs ({reason}){stand_ins:clauses}"
    ),
    "unsure": "the model was unsure for {minutes:duration}, so expect many wrong stages",
    "unsure_hours": (
        "the model was unsure for {minutes:duration}, in epochs {spans}: the stages have a mean "
        "probability of {percent}%, so expect many wrong ones; look at the signal and its filters"
    ),
    "unsure_throughout": (
        "the model was unsure throughout: the stages have a mean probability of {percent}%, so "
        "expect many wrong ones; look at the signal and its filters"
    ),
    "unsure_of_last_hour": (
        "the model is unsure of the last hour: the stages have a mean probability of {percent}%, "
        "so expect many wrong ones; look at the signal and its filters"
    ),
    "mostly_wake": (
        "{share:.0%} of the stages are wake; if there was more sleep, look at the signal and its "
        "filters"
    ),
    "lopsided": (
        "{share:.0%} of the sleep was staged as {stage}, which is rare in a whole night; look at "
        "the signal and its filters"
    ),
    "messages_lost": (
        "the disk was full when the daemon stopped, so the night's last stages are lost; whatever "
        "followed is another night"
    ),
    "mark_passed_over": (
        "{mark} at {time} does not bound the time in bed, since that would leave out much sleep"
    ),
    "sleep_outside_lights": (
        "{minutes:duration} of sleep came before lights off or after lights on, and is not counted"
    ),
    "restaged": (
        "these options give {count} epochs another stage than they had when they were reviewed"
    ),
    "recovered": "the journal was damaged, and some of this night's stages or alerts are lost",
    "adjoining": (
        "another night lies {gap_min:duration} {side} this one. If the signal was lost "
        "in between, each holds only a part of the sleep"
    ),
}

INFO = {
    "no_samples": "{minutes:duration} have no samples, and so no stage",
    "excluded": (
        "{culprit} was excluded from {count} of {epochs} epochs ({reason}){stand_ins:clauses}"
    ),
    "reviewed_stages_kept": (
        "{count} epochs keep the stage that they had in review, though the model now gives another"
    ),
    "model_changed": "the model changed to {model} at epoch {epoch}",
}
