# Two beds on the lab's network. The second takes its chin EMG from an amplifier of its own.
version: 1
lsl:
  scope: site
beds:
  - name: room-1
    streams: [LiveAmpSN-054211-0123]
  - name: room-2
    streams:
      - {name: obci_eeg1, labels: [C3, C4, M1, M2, E1, E2]}
      - {name: chin, labels: [EMG Chin], unit: mV}
    eeg: [C4-M1, C3-M2]
    eog: [E1-E2]
    emg: [EMG Chin]
markers: true
log_format: json
alerts:
  - {kind: long_wake, hold_s: 1800}
  - {kind: early_rem}
  - {kind: fragmented, awakenings: 8}
