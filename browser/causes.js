// Every cause for which a channel is excluded, in the words of streamstage/quality/causes.py.

const cause = (fault, reason) => Object.freeze({ fault, reason });
const notEeg = (what) => cause("not_eeg", `showing ${what} without brain rhythms`);
const artifact = (reason) => cause("artifact", reason);

export const MISSING = cause("missing", "without samples");
export const FLAT = cause("flat", "flat");
export const CLIPPED = cause("clipped", "railed");
export const REPEATED = cause(
  "repeated",
  "repeating earlier samples, as in a loop, a test signal or resent packets",
);
export const NOT_EEG = notEeg("noise");
export const ONLY_LINE_NOISE = notEeg("mains hum or a test wave");
export const EMG_ALONE = cause("not_eeg", "not enough for a stage while no EEG or EOG is usable");

/** In the order of the graph's `artifact` output, each with its name where no EEG is beneath it. */
export const ARTIFACTS = [
  [artifact("masked by drift that would pass for slow waves"), notEeg("drift")],
  [artifact("masked by noise, muscle or tremor")],
  [artifact("masked by mains hum or other line noise"), ONLY_LINE_NOISE],
  [
    artifact("masked by the heartbeat or other regular pulses"),
    notEeg("a heartbeat or a train of pulses"),
  ],
  [artifact("full of electrode pops or other transients")],
  [artifact("broken up, as by lost or misplaced packets")],
  [artifact("missing its fast waves, as after a low-pass filter or upsampling")],
  [artifact("missing its slow waves, as after a high-pass filter")],
  [artifact("distorted, as by clipping, coarse steps, a band-stop filter or a changing gain")],
].map(([overEeg, withoutEeg = NOT_EEG]) => ({ overEeg, withoutEeg }));
