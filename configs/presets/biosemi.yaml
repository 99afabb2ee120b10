# Nothing is referenced, and labels are cap pins. Each layout pairs central pins with the pin
# nearest the opposite ear. Name external electrodes yourself: --eog EX1-EX2.
version: 1
match:
  - {name: BioSemi, type: EEG}
unit: microvolts
ignore: [Trig1, Status]
layouts:
  - {has: [A1, C1], eeg: [A1-average]}                       # 128 pins or more: A1 is at the vertex
  - {has: [A13, A24, B18, B29], eeg: [B18-A24, A13-B29]}     # 64 pins: C4-P9, C3-P10
  - {has: [A7, A8, A23, A24], lacks: [B1], eeg: [A23-A7, A8-A24]}  # 32 pins: C4-T7, C3-T8
  - {has: [A1, A2, A3], eeg: [A1-average]}
  - {has: [C3, C4], lacks: [M1, M2], eeg: [C4-average, C3-average]}
