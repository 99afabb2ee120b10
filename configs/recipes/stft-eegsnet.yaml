# The paper's STFT baseline: 64 Hz, 30 s, 0-32 Hz.
extends: modulation-eegsnet
model:
  view: {rate_hz: 64, high_hz: 32, window_s: 30}
  features: [{kind: stft, top_hz: 32, size: [76, 60]}]
adapted:
  model:
    view: {rate_hz: 100}
    features: [{kind: stft, top_hz: 9.5, size: [76, 60]}]
