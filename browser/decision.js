// The one decision whether to use a channel, as streamstage/quality/channel.py.

import { ARTIFACTS } from "./causes.js";

export const NOT_EEG_LIMIT = 0.6;
const RISK_LIMIT = 0.4;
const RETURN_BELOW = 0.7; // An excluded channel returns once it is under this share of both limits.

/**
 * The cause for which the graph's outputs exclude a channel, or null. `artifact` is the index of
 * the likeliest kind. The risk includes that of there being no EEG, which is the cause where it
 * makes up most of it.
 */
export function decide(wasExcluded, notEeg, risk, artifact) {
  const score = Math.max(notEeg / NOT_EEG_LIMIT, risk / RISK_LIMIT);
  if (score < (wasExcluded ? RETURN_BELOW : 1)) return null;
  return ARTIFACTS[artifact][notEeg > risk / 2 ? "withoutEeg" : "overEeg"];
}
