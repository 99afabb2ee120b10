# Sifi (2025), method b: energy and Hjorth parameters of each sub-band.
extends: wavelet-knn
model:
  view: {high_hz: 30}
  features: [{kind: hjorth, bands: [[0.5, 4], [4, 8], [8, 13], [13, 30]]}]
adapted:
  model:
    features: [{kind: hjorth, bands: [[0.5, 4], [4, 6], [6, 8], [8, 9.9]]}]
