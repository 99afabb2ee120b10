// The alarm sound. A browser plays only after a tap, so "armed" means that it is really playing
// (nothing that can be heard, for now). The tune is a looped buffer, which needs no timer.

const RATE_HZ = 22050;
const NOTE_S = 0.22;
// Pitches in Hz, one a note; 0 is a rest. The alarm rises gently, and an alert insists.
const TUNES = {
  alarm: [523, 659, 784, 1047, 0, 0, 0, 0, 0, 0],
  alert: [988, 988, 988, 0, 988, 988, 0, 0, 0, 0, 0, 0],
  sample: [659, 880],
};
const SWELL_S = { alarm: 20, alert: 0.1, sample: 0.1 };
const VOLUME = { first: 0.15, full: 0.8 };
// Browsers freeze or discard a background tab unless it plays sound or holds a lock.
// Chromium counts sound from -72 dB up, and no speaker gives this pitch at this level.
const KEEP_ALIVE = { hz: 20, gain: 0.001 };

let [context, wanted, playing, awake, unlock] = [null, null, null, null, null];

export const isArmed = () => context?.state === "running";
const isChosen = () => localStorage.getItem("sound") === "on";

function play(tune) {
  const length = Math.round(NOTE_S * RATE_HZ);
  const buffer = context.createBuffer(1, TUNES[tune].length * length, RATE_HZ);
  const samples = buffer.getChannelData(0);
  for (let at = 0; at < samples.length; at++) {
    const envelope = Math.sin((Math.PI * (at % length)) / length);
    samples[at] = envelope * Math.sin((2 * Math.PI * TUNES[tune][Math.floor(at / length)] * at) / RATE_HZ);
  }
  const source = Object.assign(context.createBufferSource(), { buffer, loop: tune !== "sample" });
  const volume = context.createGain();
  volume.gain.setValueAtTime(VOLUME.first, context.currentTime);
  volume.gain.linearRampToValueAtTime(VOLUME.full, context.currentTime + SWELL_S[tune]);
  source.connect(volume).connect(context.destination);
  source.start();
  return { tune, source };
}

function settle() {
  const tune = isArmed() ? wanted : null;
  if (tune === (playing?.tune ?? null)) return;
  playing?.source.stop();
  playing = tune && play(tune);
}

// Sounds "alarm" or "alert" until it is called with null.
export function ring(tune) {
  wanted = tune;
  settle();
}

// A phone that locks its screen stops the page. Browsers offer this on localhost and HTTPS only.
async function keepAwake() {
  if (isArmed() && !document.hidden && (awake?.released ?? true)) {
    awake = await navigator.wakeLock?.request("screen").catch(() => null);
  }
}

function stayAlive() {
  const [hum, volume] = [new OscillatorNode(context, { frequency: KEEP_ALIVE.hz }), new GainNode(context, { gain: KEEP_ALIVE.gain })];
  hum.connect(volume).connect(context.destination);
  hum.start();
  const held = new Promise((release) => { unlock = release; });
  navigator.locks?.request("streamstage-alarm", { mode: "shared" }, () => held);
}

// Whether a single bed's page sounds critical alerts too. They would wake its sleeper.
export const soundsFaults = () => localStorage.getItem("faults") === "on";

export function soundFaults(on) {
  localStorage.setItem("faults", on ? "on" : "off");
  changed();
}

function changed() {
  settle();
  keepAwake();
  dispatchEvent(new Event("sound"));
}

function start() {
  if (navigator.audioSession) navigator.audioSession.type = "playback"; // past an iPhone's mute switch
  if (!context) {
    context = Object.assign(new AudioContext(), { onstatechange: changed });
    stayAlive();
  }
  return context.resume();
}

export async function arm() {
  localStorage.setItem("sound", "on");
  const wasArmed = isArmed();
  await start();
  if (!wanted && !wasArmed) play("sample");
}

export function disarm() {
  localStorage.setItem("sound", "off");
  context?.close();
  awake?.release();
  unlock?.();
  context = null;
  changed();
}

// After a reload the browser wants a new tap; any will do. The button decides for itself.
for (const gesture of ["click", "keydown"]) {
  addEventListener(gesture, ({ target }) => {
    if (isChosen() && !isArmed() && target.id !== "sound") start();
  });
}
document.addEventListener("visibilitychange", keepAwake);
if (isChosen()) start();
