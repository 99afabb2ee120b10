# The full-band part of the shipped model. It needs `--teacher robustsleepnet`, scored whole nights,
# and full-band recordings with some W and N3; from these it makes up runs for the teacher to label.
version: 1
model:
  view: {rate_hz: 60, low_hz: 0.2, lifts: true}
  channels: {eeg: 2}
  features: [{kind: spectrogram, floor: 1.0e-5}]
  network: {kind: bandnet, width: 64, hidden: 80}
  lookahead: 4
made_up:
  runs_per_pair: 10
  epochs: 64
  teachers: 2
  hints: 1
  taught: 0.9
  scored: 0.7
  scored_if_real: 4
  broken: {runs_per_pair: 5, passes: 2, learning_rate: 0.001, wake: 3, kept: 2, hiss: 0.25}
fitting:
  passes: 8
  batch: 8
  optimiser: adamw
  learning_rate: 0.004
  weight_decay: 0.05
  decay: true
  averaging: 0.995
  emphasis: [0.9, 1.2, 1, 1, 1]
  validation: 0
augmentation: {equaliser_db: 4}
trust: {cold: 1, warm: 0.7, settling_epochs: 4}
