# PlayerLSL sends volts, and gives the unit as a power of ten: 0 is volts, -6 microvolts.
version: 1
match:
  - {source_id: MNE-LSL}
  - {name: MNE-LSL-Player}
unit: volts
