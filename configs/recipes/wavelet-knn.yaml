# Sifi (2025), method a: statistics of the EEG's wavelet coefficients.
version: 1
model:
  view: {rate_hz: 128, low_hz: 0.5, high_hz: 45, order: 4, window_s: 30}
  channels: {eeg: 1}
  features: [{kind: wavelet_statistics, wavelet: db4, levels: 5}]
  network: {kind: classical, estimator: knn}
grid: {n_neighbors: [1, 5, 15]}
adapted:
  model:
    view: {rate_hz: 100, fold: 5, high_hz: 9.9}
