# One bed with whatever EEG stream this machine has, a cue, an alarm and a raw recording.
version: 1
beds:
  - name: bedroom
record: bdf
interim_s: 5
alerts:
  - {kind: stage, name: deep-sleep, stages: [N3], hold_s: 120, min_probability: 0.8, cooldown_s: 300}
  - {kind: sleep_onset}
  - {kind: smart_alarm, start: "06:30", end: "07:00"}
