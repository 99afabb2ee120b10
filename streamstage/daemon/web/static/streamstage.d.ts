export type Stage = "W" | "N1" | "N2" | "N3" | "REM";

interface Envelope { schema: 1; bed: string; night: string; seq: number | null; time: string }
interface Staged extends Envelope {
  seq: number; epoch: number; onset: number; context_s: number; model: string;
  /** Null where the signal allows none; `reason` then says why. */
  stage: Stage | null;
  reason: string | null;
  probabilities: Record<Stage, number> | null;
  quality: Record<string, Quality>;
}
export interface Quality {
  state: string; fault: string | null; risk: number | null; reason: string | null; role: string | null;
  missing_s: number; amplitude_uv: number; calibrated: boolean; cleaned: string[];
  out_of_order: number; narrow: boolean; culprit: string | null; replaces: string | null;
}
export interface Vitals { heart_rate_bpm: number | null; spo2_mean: number | null; spo2_min: number | null; spo2_under_90_s: number | null }
export interface Provisional extends Staged {
  kind: "stage.provisional"; vitals: Vitals;
  electrodes: Record<string, { state: string; reason: string | null; advice: string | null }>;
}
export interface Final extends Staged { kind: "stage.final"; revised: boolean }
export interface Interim extends Envelope { kind: "stage.interim"; stage: Stage | null; probabilities: Record<Stage, number> | null; end: number }
export interface Alert extends Envelope {
  kind: "alert"; rule: string; state: "raised" | "cleared"; severity: string; message: string; epoch: number | null; channel: string | null;
}
export interface Status extends Envelope {
  kind: "status"; state: "waiting" | "streaming" | "stalled" | "stopped"; last_seq: number; detail: string; started: string | null; synthetic: boolean;
}
interface Measured extends Envelope { channel: string; detected: number; frequency_hz: number | null; amplitude_uv: number | null }
export interface SleepEvent extends Measured {
  kind: "event"; type: "spindle" | "slow_wave" | "arousal" | "desaturation"; onset: number; duration: number; stage: Stage | null; drop_percent: number | null;
}
export interface EventOnset extends Envelope { kind: "event.onset"; type: "arousal"; onset: number; channel: string; detected: number }
export interface Cue extends Measured { kind: "cue"; at: number; lsl_time: number | null; sham: boolean; sound: string }
export interface Stimulus extends Envelope { kind: "stimulus"; label: string; onset: number; lsl_time: number | null; sham: boolean }
export interface Phase extends Envelope { kind: "phase"; at: number; channel: string; phase_deg: number }
export interface Mark extends Envelope { kind: "mark"; id: string; mark: "lights_off" | "lights_on" | "note"; text: string; onset: number }
export interface Ack extends Envelope { kind: "ack"; rule: string; channel: string | null; snoozed_until: string | null }
/** A later daemon may send further kinds. */
export type Message = Provisional | Final | Interim | Alert | Status | SleepEvent | EventOnset | Cue | Stimulus | Phase | Mark | Ack;

export interface Options {
  /** The daemon, such as `http://127.0.0.1:8765`. */
  url: string | URL;
  token?: string;
  /** Stages and alerts come once each and in order, with any that were missed fetched first. */
  onMessage?(message: Message): void;
  /** A refusal, or a failure to fetch missed messages, which is tried again. */
  onError?(error: Error): void;
  /** By bed, the night and the number last handled. By default, the running night from its start. */
  resume?: Record<string, [night: string, seq: number]>;
  /** False gives the messages just as they come. */
  fill?: boolean;
  /** For Node before 22: the class from the `ws` package. */
  WebSocket?: unknown;
}

/** Follows one bed, or every bed that the token opens, and reconnects until it is closed. */
export function follow(options: Options & { bed?: string; onState?(state: "connected" | "reconnecting"): void }): { close(): void };

export type PushState = "connecting" | "connected" | "reconnecting" | "ended" | "failed";
export interface PushOptions extends Options {
  bed: string;
  labels: string[];
  rateHz: number;
  /** By default `uV`. */
  unit?: string;
  preset?: string;
  synthetic?: boolean;
  /** The Unix time of the first sample, in seconds. By default, that of the first `send`. */
  started?: number;
  session?: string;
  /** How much signal is kept for want of a receipt; by default 12 hours. */
  maxBacklogS?: number;
  onState?(state: PushState, detail?: string): void;
}

/** One night's samples. Each is kept until the daemon's receipt says that it is safe. */
export class Push {
  constructor(options: PushOptions);
  readonly session: string;
  readonly state: PushState;
  /** Samples given to `send`, and samples that the daemon has made safe. */
  readonly total: number;
  readonly received: number;
  readonly backlogS: number;
  /** Settles when the night has ended, or the daemon has refused it. */
  readonly done: Promise<void>;
  /**
   * A list of values for each sample, or all values in one typed array, sample by sample. NaN is a
   * lost value. `stamp` is the first sample's time in seconds, on any steady clock.
   * Throws a RangeError, and keeps none of these samples, if the backlog is full.
   */
  send(samples: ArrayLike<number | null>[] | Float32Array | Float64Array, stamp?: number): void;
  /** Resolves once the daemon has every sample, and the last stages have been given. */
  end(): Promise<void>;
  /** Gives up at once. */
  close(): void;
}
