# Three bookkeeping columns come before the electrodes, and two marker columns after them.
version: 1
match:
  - {name: EmotivDataStream-EEG}
labels: [Timestamp, Counter, Interpolate, AF3]
unit: microvolts
type: EEG
ignore: [Timestamp, Counter, Interpolate, HardwareMarker, Markers]
