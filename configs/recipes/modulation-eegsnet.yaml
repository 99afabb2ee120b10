# Tallal, Agrawal and Kshirsagar (2026): a modulation spectrogram into EEGSNet.
version: 1
model:
  view: {rate_hz: 100, low_hz: 0.3, high_hz: 40, order: 4, window_s: 60}
  channels: {eeg: 1}
  features: [{kind: modulation, top_hz: 30, size: [152, 120]}]
  network: {kind: eegsnet, hidden: 128, centred: true}
fitting: {passes: 50, sequence: 10, stride: 5, learning_rate: 0.001, weight_decay: 0.0001, class_weighting: 1, validation: 0.15}
adapted:
  model:
    view: {fold: 5, high_hz: 9.5}
    features: [{kind: modulation, top_hz: 9.5, size: [152, 120]}]
