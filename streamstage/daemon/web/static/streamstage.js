// The streamstage client, for browsers and Node. docs/javascript.md describes it.

const SILENCE_MS = 6000; // the daemon sends a status every 2 s
const RETRY_MS = [250, 1000, 2000, 5000];
const MOST_BUFFERED = 1 << 20;
const FRAME_VALUES = 1 << 15;
const BACKLOG_S = 12 * 3600;
const ENDED = 1000;
const FINAL_CODES = [1008, 1009, 4000];

function address({ url, token }, path, query = {}) {
  const full = new URL(`api/${path}`, String(url).replace(/^ws/, "http").replace(/\/*$/, "/"));
  for (const [key, value] of Object.entries({ ...query, token })) if (value != null) full.searchParams.set(key, value);
  return full;
}

// Keeps one socket open. Silence counts as a loss, since a dead socket can look open for minutes.
class Connection {
  #options; #address; #hooks; #timer; #failures = 0;
  socket = null;
  closed = false;

  constructor(options, full, hooks) {
    [this.#options, this.#address, this.#hooks] = [options, full.href.replace(/^http/, "ws"), hooks];
    this.#connect();
  }

  #after(ms, then) {
    clearTimeout(this.#timer);
    if (!this.closed) this.#timer = setTimeout(then, ms);
  }

  #connect() {
    const socket = (this.socket = new (this.#options.WebSocket ?? WebSocket)(this.#address));
    const watch = () => this.#after(SILENCE_MS, () => this.#lost({ code: 1006, wasOpen: true }));
    let wasOpen = false;
    socket.onerror = () => {};
    socket.onopen = () => {
      wasOpen = true;
      watch();
      this.#hooks.open(socket);
    };
    socket.onmessage = ({ data }) => {
      this.#failures = 0;
      watch();
      this.#hooks.message(JSON.parse(data));
    };
    socket.onclose = ({ code, reason }) => this.#lost({ code, reason, wasOpen });
    watch();
  }

  #drop() {
    if (this.socket) Object.assign(this.socket, { onopen: null, onmessage: null, onclose: null }).close();
    this.socket = null;
  }

  #lost(how) {
    this.#drop();
    this.#after(RETRY_MS[this.#failures++] ?? RETRY_MS.at(-1), () => this.#connect());
    this.#hooks.lost(how);
  }

  close() {
    this.closed = true;
    clearTimeout(this.#timer);
    this.#drop();
  }
}

// Why the daemon refuses, or null if it may only be away. A failed handshake does not say.
async function refusal(options) {
  const reply = await fetch(address(options, "beds", { bed: options.bed, limit: 1 })).catch(() => null);
  return reply && [401, 403, 404].includes(reply.status) ? reply.text() : null;
}

// Gives each bed's numbered messages once and in order, and fetches those that did not come.
class Order {
  #options; #seen; #queue = Promise.resolve();

  constructor(options) {
    [this.#options, this.#seen] = [options, new Map(Object.entries(options.resume ?? {}))];
  }

  // Resolves once all that was offered has been given.
  offer(message) {
    this.#queue = this.#queue.then(() => this.#take(message)).catch((error) => this.#options.onError?.(error));
    return this.#queue;
  }

  get idle() {
    return this.#queue;
  }

  #give(message) {
    if (message.seq != null) this.#seen.set(message.bed, [message.night, message.seq]);
    try {
      this.#options.onMessage?.(message);
    } catch (error) {
      queueMicrotask(() => { throw error; });
    }
  }

  async #take(message) {
    const { bed, night, seq, kind } = message;
    if (this.#options.fill === false || (seq == null && kind !== "status")) return this.#give(message);
    if (!this.#seen.has(bed)) this.#seen.set(bed, [night, 0]);
    const needed = seq == null ? message.last_seq : seq - 1;
    for (let [from, after] = this.#seen.get(bed); from !== night || after < needed; [from, after] = this.#seen.get(bed)) {
      const reply = await fetch(address(this.#options, `beds/${encodeURIComponent(bed)}/messages`, { night: from, after }));
      if (!reply.ok) throw new Error(await reply.text()); // the next message asks again
      const { messages, next_night: next, nights = [] } = await reply.json();
      if (nights.includes(night) && nights.indexOf(night) < nights.indexOf(from)) return undefined; // a repeat
      for (const missed of messages) this.#give(missed);
      if (!messages.length) this.#seen.set(bed, from === night ? [night, needed] : [next ?? night, 0]);
    }
    return seq == null || seq > this.#seen.get(bed)[1] ? this.#give(message) : undefined;
  }
}

export function follow(options) {
  const order = new Order(options);
  const connection = new Connection(options, address(options, "events", { bed: options.bed }), {
    open: () => options.onState?.("connected"),
    message: (message) => message.kind === "heartbeat" || order.offer(message),
    async lost({ wasOpen }) {
      options.onState?.("reconnecting");
      const why = !wasOpen && (await refusal(options));
      if (why) options.onError?.(new Error(why));
    },
  });
  return { close: () => connection.close() };
}

export class Push {
  #options; #connection; #order; #settle; #retry; #firstAt; #refused = "";
  // Each has its `first` sample's number, its `values` sample by sample, and perhaps a `stamp`.
  #chunks = [];
  #next = null; // the sample to send next; null until this socket has had its receipt
  #ending = false;
  #endSent = false;
  state = "connecting";
  total = 0;
  received = 0;

  constructor(options) {
    const { bed, labels, rateHz, unit = "uV", preset, synthetic, started } = options;
    this.session = options.session ?? Array.from(crypto.getRandomValues(new Uint32Array(4)), (n) => n.toString(36)).join("");
    const greeting = { labels, rate_hz: rateHz, unit, preset, synthetic, session: this.session, started };
    [this.#options, this.#order] = [options, new Order(options)];
    this.done = new Promise((resolve, reject) => { this.#settle = { resolve, reject }; });
    this.done.catch(() => {}); // `onState` and `send` tell of it too
    this.#connection = new Connection(options, address(options, `beds/${encodeURIComponent(bed)}/samples`), {
      open: (socket) => {
        greeting.started ??= this.#firstAt;
        socket.send(JSON.stringify(greeting));
      },
      message: (message) => this.#hear(message),
      lost: (how) => this.#lost(how),
    });
  }

  get backlogS() {
    return (this.total - this.received) / this.#options.rateHz;
  }

  send(samples, stamp) {
    const { labels, rateHz, maxBacklogS = BACKLOG_S } = this.#options;
    if (this.#ending || this.#connection.closed) throw new Error(this.#refused || "the signal has ended");
    const isFlat = ArrayBuffer.isView(samples);
    if (isFlat ? samples.length % labels.length : samples.some((sample) => sample.length !== labels.length)) {
      throw new RangeError(`each sample needs ${labels.length} values, one for each label`);
    }
    const values = Float32Array.from(isFlat ? samples : samples.flatMap((sample) => Array.from(sample, (value) => value ?? NaN)));
    const count = values.length / labels.length;
    if (this.backlogS + count / rateHz > maxBacklogS) throw new RangeError(`the backlog is full, at ${maxBacklogS} s of signal`);
    this.#firstAt ??= Date.now() / 1000 - Math.min(2, count / rateHz);
    if (count) this.#chunks.push({ first: this.total, count, values, stamp });
    this.total += count;
    this.#flush();
  }

  end() {
    this.#ending = true;
    this.#flush();
    return this.done;
  }

  close() {
    this.#stop("closed before the daemon had every sample");
  }

  #tell(state, detail) {
    if (state !== this.state) this.#options.onState?.((this.state = state), detail);
  }

  #stop(why) {
    clearTimeout(this.#retry);
    this.#connection.close();
    this.#refused = why ?? "";
    this.#order.idle.then(() => {
      this.#tell(why ? "failed" : "ended", why);
      if (why) this.#settle.reject(new Error(why));
      else this.#settle.resolve();
    });
  }

  #hear(message) {
    if (message.kind === "error") this.#refused = message.message;
    else if (message.kind !== "received") this.#order.offer(message);
    else if (message.samples < this.received || message.samples > this.total) {
      this.#stop(`the daemon has ${message.samples} samples of this session, and this sender has ${this.received} to ${this.total}`);
    } else {
      this.received = message.samples;
      const safe = this.#chunks.findIndex(({ first, count }) => first + count > this.received);
      this.#chunks.splice(0, safe < 0 ? this.#chunks.length : safe);
      this.#next = Math.max(this.#next ?? 0, this.received);
      this.#tell("connected");
      this.#flush();
    }
  }

  async #lost({ code, reason, wasOpen }) {
    [this.#next, this.#endSent] = [null, false];
    if (code === ENDED && this.#ending && this.received === this.total) return this.#stop();
    if (FINAL_CODES.includes(code)) return this.#stop(this.#refused || reason);
    this.#tell("reconnecting", this.#refused || undefined);
    this.#refused = "";
    const why = !wasOpen && (await refusal(this.#options));
    return why && !this.#connection.closed ? this.#stop(why) : undefined;
  }

  #flush() {
    const [{ socket }, { labels: { length: width }, rateHz }] = [this.#connection, this.#options];
    if (this.#next === null || !socket) return;
    for (let at = this.#chunks.findLastIndex(({ first }) => first <= this.#next); this.#next < this.total;) {
      if (socket.bufferedAmount > MOST_BUFFERED) {
        clearTimeout(this.#retry);
        this.#retry = setTimeout(() => this.#flush(), 20);
        return;
      }
      const { first, count, values, stamp } = this.#chunks[at];
      const [start, stop] = [this.#next - first, Math.min(count, this.#next - first + Math.ceil(FRAME_VALUES / width))];
      const part = values.subarray(start * width, stop * width);
      const rows = () => Array.from({ length: stop - start }, (_, n) => [...part.subarray(n * width, (n + 1) * width)]);
      socket.send(stamp == null ? part : JSON.stringify({ samples: rows(), stamp: stamp + start / rateHz }));
      [this.#next, at] = [first + stop, at + (stop === count)];
    }
    if (this.#ending && !this.#endSent) socket.send(JSON.stringify({ end: (this.#endSent = true) }));
  }
}
