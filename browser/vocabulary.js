// The names and numbers that every other module shares.

export const STAGES = ["W", "N1", "N2", "N3", "REM"];
/** In the order of the graph's `roles` input. */
export const ROLES = ["eeg", "eog", "emg"];
export const EPOCH_S = 30;

/** Rounded down, for a rate that does not divide an epoch. */
export const samplesPerEpoch = (rateHz) => Math.floor(EPOCH_S * rateHz + 1e-4);

/** A mistake in what the user gave. Its message names the cause. */
export class UserError extends Error {
  name = "UserError";
}
