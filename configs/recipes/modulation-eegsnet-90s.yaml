# The paper's 90 s window.
extends: modulation-eegsnet
model:
  view: {window_s: 90}
