# The paper's 224x224 image.
extends: modulation-eegsnet
model:
  features: [{kind: modulation, top_hz: 30, size: [224, 224]}]
adapted:
  model:
    features: [{kind: modulation, top_hz: 9.5, size: [224, 224]}]
