# The default network with both views at 100 Hz, for cohorts recorded at a full rate.
extends: default
model:
  view: {fold: 1}
  features: [{kind: frames, top_hz: 30}]
fitting: {validation: 0.15, patience: 10}
