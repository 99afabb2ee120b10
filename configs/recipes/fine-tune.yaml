# For `train --from MODEL`, which takes the architecture and the view from that model.
extends: default
fitting: {passes: 12, learning_rate: 0.0005, averaging: 0.9, validation: 0.2, patience: 4}
augmentation: {lead_mixing: 0, equaliser_db: 0.5}
quality: {learning_rate: 0.0004}
