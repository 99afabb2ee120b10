# Eight spectral-event features for each of up to six EEG leads.
version: 1
model:
  view: {rate_hz: 100, low_hz: 0.5, high_hz: 50, order: 4, window_s: 30}
  channels: {eeg: 6}
  features: [{kind: spectral_events}]
  network: {kind: classical, estimator: svm}
grid:
  C: [0.1, 1, 10, 100]
  gamma: [0.001, 0.01, 0.1, 1, 10]
adapted:
  model:
    view: {fold: 5, high_hz: 9.9}
    # At 20 Hz, spindles fold down to 5-8 Hz.
    features: [{kind: spectral_events, steady: [[0.5, 2], [4, 6], [6, 8], [8, 9.9]], events: [[1, 4], [5, 8]]}]
