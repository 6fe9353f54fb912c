// All that the page remembers. Every list is bounded.

const HISTORY_FRAMES = 600;
const KEPT_FRAMES = 1000;
const KEPT_PHONES = 50000;
const RATE_WINDOW_S = 4;

export class Store {
  connected = null; // until the first try has an outcome
  address = "";
  silent = true;
  skipped = 0;
  controllable = false;
  status = null;
  statuses = []; // of the last few seconds
  history = [];
  #epoch = null;
  #frames = [];
  #paused = null; // { frames, frame, step }

  constructor(changed) {
    this.changed = changed;
  }

  take({ epoch, status, history, frames, ...link }) {
    if (epoch !== this.#epoch) {
      [this.#epoch, this.history, this.#frames, this.statuses] = [epoch, [], [], []];
    }
    const fresh = status && status.time_s !== this.statuses.at(-1)?.time_s;
    const same = this.connected && Object.entries(link).every(([key, value]) => this[key] === value);
    if (same && !fresh && !history.length) return;
    Object.assign(this, link, { connected: true, status });
    if (fresh) {
      const recent = this.statuses.filter(({ time_s }) => Math.abs(status.time_s - time_s) < RATE_WINDOW_S);
      this.statuses = [...recent, status].slice(-100);
    }
    this.history = extended(this.history, history).slice(-HISTORY_FRAMES);
    this.#frames = newestPhones(extended(this.#frames, frames).slice(-KEPT_FRAMES));
    this.changed();
  }

  disconnect() {
    this.connected = false;
    this.changed();
  }

  /** The decoder's own state, or `disconnected`, or `waiting` before there is a decoder. */
  get state() {
    if (this.status?.state === "ended") return "ended";
    if (!this.connected || (this.status && this.silent)) return "disconnected";
    return this.status?.state ?? "waiting";
  }

  get paused() {
    return this.#paused !== null;
  }

  get frames() {
    return this.#paused?.frames ?? this.#frames;
  }

  get frame() {
    return this.#paused?.frame ?? this.#frames.at(-1);
  }

  /** 0 before the first phone, n at the nth, and null for the frame as it ended. */
  get step() {
    return this.#paused?.step ?? null;
  }

  pause(frame = this.frame, step = null) {
    this.#paused = { frames: this.frames, frame, step };
    this.changed();
  }

  resume() {
    this.#paused = null;
    this.changed();
  }
}

/** After a reconnection the server repeats what it has. */
function extended(known, more) {
  const last = known.at(-1)?.frame ?? -1;
  return known.concat(more.filter(({ frame }) => frame > last));
}

function newestPhones(frames) {
  let phones = 0;
  return frames.slice(frames.findLastIndex((frame) => (phones += frame.phones.length) > KEPT_PHONES) + 1);
}
