# The GUI sends no labels, and only you know where the electrodes are. Without `labels` or
# --eeg, the first channels are taken as EEG.
version: 1
match:
  - {source_id: openbcigui}
  - {name: 'obci_eeg\d'}
unit: microvolts
type: EEG
