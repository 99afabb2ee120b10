# Cao (2025): four Welch band powers.
version: 1
model:
  view: {rate_hz: 100, low_hz: 0.5, high_hz: 30, order: 4, window_s: 30}
  channels: {eeg: 1}
  features: [{kind: band_power, bands: [[0.5, 4], [4, 8], [8, 13], [13, 30]]}]
  network: {kind: classical, estimator: knn}
grid: {n_neighbors: [5], metric: [euclidean]}
adapted:
  model:
    view: {fold: 5, high_hz: 9.9}
    features: [{kind: band_power, bands: [[0.5, 4], [4, 6], [6, 8], [8, 9.9]]}]
