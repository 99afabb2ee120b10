# The paper's CNN-only variant.
extends: modulation-eegsnet
model:
  network: {kind: eegsnet_cnn, centred: true}
