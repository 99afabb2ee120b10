# The paper's 76x60 image.
extends: modulation-eegsnet
model:
  features: [{kind: modulation, top_hz: 30, size: [76, 60]}]
adapted:
  model:
    features: [{kind: modulation, top_hz: 9.5, size: [76, 60]}]
