// Runs the default model's exported graph in onnxruntime-web, for one bed.

import * as ort from "../node_modules/onnxruntime-web/dist/ort.wasm.min.mjs";
import { GRAPH_SAMPLES } from "./conditioning.js";
import { ROLES } from "./vocabulary.js";

const FOLDER = new URL("../models/default/", import.meta.url);
const PER_CHANNEL = ["artifact", "new_quality_state", "new_channel_state"];

async function fetched(name) {
  const response = await fetch(new URL(name, FOLDER));
  if (!response.ok) throw new Error(`${response.url} cannot be loaded (${response.status}).`);
  return response;
}

/** A row that is not given is zeros, which is how every state starts. */
function tensor(rows, size, dims = [1, rows.length, size]) {
  const values = new Float32Array(rows.length * size);
  rows.forEach((row, at) => row && values.set(row, at * size));
  return new ort.Tensor("float32", values, dims);
}

function split(values, rows) {
  const size = values.length / rows;
  return Array.from({ length: rows }, (_, at) => values.slice(at * size, (at + 1) * size));
}

class Graph {
  #session;
  #traits;

  constructor(session, traits) {
    this.#session = session;
    this.#traits = traits;
    this.lookahead = traits.lookahead;
  }

  /**
   * One epoch. Each channel is `{signal, role, use, qualityState, channelState}`. Returns the
   * outputs under the graph's names, without the axis of beds.
   */
  async step(channels, bedState) {
    const { quality_size, scale_size, hidden_size } = this.#traits;
    const each = (name) => channels.map((channel) => channel[name]);
    const roles = BigInt64Array.from(each("role"), (role) => BigInt(ROLES.indexOf(role)));
    const tensors = await this.#session.run({
      signal: tensor(each("signal"), GRAPH_SAMPLES),
      roles: new ort.Tensor("int64", roles, [channels.length]),
      use: new ort.Tensor("bool", Uint8Array.from(each("use")), [1, channels.length]),
      quality_state: tensor(each("qualityState"), quality_size),
      channel_state: tensor(each("channelState"), scale_size),
      bed_state: tensor([bedState], hidden_size, [1, hidden_size]),
    });
    const output = Object.fromEntries(Object.entries(tensors).map(([name, t]) => [name, t.data]));
    for (const name of PER_CHANNEL) output[name] = split(output[name], channels.length);
    output.final = split(output.final, this.lookahead + 1);
    return output;
  }
}

async function load() {
  ort.env.wasm.numThreads = 1; // The tensors are small, and threads would need special headers.
  ort.env.logLevel = "error";
  const { parts } = await (await fetched("model.json")).json();
  const bytes = new Uint8Array(await (await fetched("model.onnx")).arrayBuffer());
  return new Graph(await ort.InferenceSession.create(bytes), parts[0].graph);
}

let loading;

/** The graph holds no state, so it is loaded once and every stager shares it. */
export const loadGraph = () => (loading ??= load());
