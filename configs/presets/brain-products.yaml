# LiveAmp and actiCHamp. Their connectors have no EOG or EMG type, so those roles come from labels.
version: 1
match:
  - {name: '(LiveAmpSN|actiCHamp)-.*', type: EEG}
  - {manufacturer: Brain Products.*, type: EEG}
unit: microvolts
ignore: [ACC_X, ACC_Y, ACC_Z, SampleCounter, DeviceTrigger, Markers]
