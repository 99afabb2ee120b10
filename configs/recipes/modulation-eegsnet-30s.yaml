# The paper's 30 s window.
extends: modulation-eegsnet
model:
  view: {window_s: 30}
