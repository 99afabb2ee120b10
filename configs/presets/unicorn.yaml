# No description is sent. The combined stream has eight EEG columns, then motion and status.
version: 1
match:
  - {type: Data, channels: 17}
  - {source_id: 'UN-.*', type: EEG, channels: 8}
labels: [Fz, C3, Cz, C4, Pz, PO7, Oz, PO8]
unit: microvolts
type: EEG
