# explorepy numbers its channels ch1, ch2...; give `labels` to say where the electrodes are.
version: 1
match:
  - {name: '.*_ExG', type: ExG}
unit: microvolts
type: ExG
