# Sifi (2025), method d: EEG and EOG, noisy copies of N1, and features ranked by an autoencoder.
extends: wavelet-knn
model:
  channels: {eeg: 1, eog: 1}
balancing: noise
selection: 0.5
