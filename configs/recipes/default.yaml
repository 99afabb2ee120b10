# A two-view network, trained on your nights and on random artifacts. Its decimated view sees every
# signal as 20 Hz copies are made: at 100 Hz, then every fifth sample. With full-rate recordings, use
# `full-band` instead.
version: 1
model:
  view: {rate_hz: 100, fold: 5, low_hz: 0.2, window_s: 60}
  channels: {eeg: 3, eog: 2, emg: 1}
  features: [{kind: frames, top_hz: 10}]
  network: {kind: twoview, width: 64, hidden: 96, dropout: 0.15, future: gru}
  lookahead: 4
fitting:
  passes: 30
  sequence: 24
  batch: 8
  optimiser: adamw
  learning_rate: 0.003
  weight_decay: 0.05
  decay: true
  class_weighting: 0.3
  emphasis: [1, 0.8, 1, 1.4, 1]
  averaging: 0.99
  # With 17 subjects none can be spared; cross-validation chose the passes and the temperature.
  validation: 0
  temperature: 1.25
  # Fragments only lend their wake. Trained on as they are, they cost accuracy on whole nights.
  fragments: 0
augmentation:
  lead_mixing: 0.5
  equaliser_db: 2
  stretch: 0.06
  noise: 0.5
  artifacts: 0.3
  shift_s: 1
  cold_start: 0.4
  long_wake: 0.35
  channel_subsets: true
