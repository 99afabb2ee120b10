// Pushes a file of samples to a bed, and prints its final stages; see docs/guide-wearable.md.
//
//   node examples/push.mjs http://127.0.0.1:8765 BED TOKEN SAMPLES.txt [TIMES_REAL_TIME]
//
// The file has one channel, C4-M1, in µV at 128 Hz, with a line for each sample.
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { Push } from "streamstage";

const [url, bed, token, file, speed = 1] = process.argv.slice(2);
const rateHz = 128;
const samples = Float32Array.from(readFileSync(file, "utf8").trim().split("\n"));

const push = new Push({
  url, bed, token, rateHz,
  labels: ["C4-M1"],
  WebSocket: globalThis.WebSocket ?? (await import("ws")).WebSocket,
  onState: (state) => console.error(state),
  onMessage(message) {
    if (message.kind === "stage.final") console.log(message.epoch, message.stage ?? "?");
  },
});

try {
  for (let at = 0; at < samples.length; at += rateHz) {
    push.send(samples.subarray(at, at + rateHz));
    await sleep(1000 / speed);
  }
  await push.end();
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
