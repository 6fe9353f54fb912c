// All that the page remembers. Every list is bounded.

const HISTORY_FRAMES = 600;
const KEPT_FRAMES = 1000;
const KEPT_PHONES = 50000;
const [RATE_WINDOW_S, LONGEST_RATE_WINDOW_S, STATUSES_PER_S] = [4, 60, 25];
const COUNTS = [
  "frames",
  "decoded",
  "sent",
  "lost",
  "false",
  "unresolved_slots",
  "frames_missed",
  "frames_dropped",
  "gaps",
];

export class Store {
  connected = null; // until the first try has an outcome
  address = "";
  silent = true;
  refusal = null; // why the decoder will not let the server subscribe
  shutOut = null; // why the server will not let this page in
  skipped = 0;
  controllable = false;
  status = null;
  statuses = []; // of the last few seconds
  history = [];
  archived = null; // for a recording: a number that rises as the server keeps more of it
  overview = null; // of that recording
  #epoch = null;
  #frames = [];
  #paused = null; // { frames, frame, step, lost, packet }
  #countedFrom = null; // { decoder, frame, summary, since }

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
    Object.assign(this, link, { connected: true, shutOut: null, status });
    if (fresh) {
      // Long packets are reported in batches, a few of their lengths apart.
      const windowS = Math.min(RATE_WINDOW_S * Math.max(2 * (status.channels?.packet_s ?? 0), 1), LONGEST_RATE_WINDOW_S);
      const recent = this.statuses.filter(({ time_s }) => Math.abs(status.time_s - time_s) < windowS);
      this.statuses = [...recent, status].slice(-STATUSES_PER_S * windowS);
    }
    this.history = extended(this.history, history).slice(-HISTORY_FRAMES);
    this.#frames = newestPhones(extended(this.#frames, frames).slice(-KEPT_FRAMES));
    this.changed();
  }

  disconnect(shutOut) {
    [this.connected, this.shutOut] = [false, shutOut];
    this.changed();
  }

  /** The decoder's own state, `waiting` before there is a decoder, or `compiling`, `refused` or `disconnected`. */
  get state() {
    if (this.shutOut || (this.connected && this.refusal)) return "refused";
    if (this.status?.state === "ended") return "ended";
    if (!this.connected || (this.status && this.silent)) return "disconnected";
    return this.status?.compiling ? "compiling" : (this.status?.state ?? "waiting");
  }

  /** Where this page's totals begin, or null for the start of the run. */
  get countedFrom() {
    return this.#countedFrom?.decoder === this.status?.decoder ? this.#countedFrom : null;
  }

  countFrom(mark) {
    this.#countedFrom = mark && { ...mark, decoder: this.status.decoder };
    this.changed();
  }

  get totals() {
    return since(this.status.summary, this.countedFrom?.summary);
  }

  /** The overview, while there is a server to ask for the recording's frames. */
  get recording() {
    return this.connected && this.archived !== null && this.status ? this.overview : null;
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

  /** Which of the frame's lost phones is being shown, or null. */
  get lost() {
    return this.#paused?.lost ?? null;
  }

  /** The packet that was clicked, as { phone, index, lost }, or null. */
  get packet() {
    return this.#paused?.packet ?? null;
  }

  pause(frame = this.frame, { step, lost, packet } = {}, frames = this.frames) {
    this.#paused = { frames, frame, step, lost, packet };
    this.changed();
  }

  resume() {
    this.#paused = null;
    this.changed();
  }
}

/** A summary's counts, less those of an earlier one. */
export function since(summary, earlier) {
  const less = (counts, before, keys) =>
    keys.map((key) => [key, counts[key] == null ? null : counts[key] - (before?.[key] ?? 0)]);
  const causes = Object.fromEntries(less(summary.causes, earlier?.causes, Object.keys(summary.causes ?? {})));
  const totals = { ...summary, ...Object.fromEntries(less(summary, earlier, COUNTS)), causes };
  return { ...totals, loss_rate: totals.sent ? totals.lost / totals.sent : null };
}

/** After a reconnection the server repeats what it has. */
function extended(known, more) {
  const last = known.at(-1)?.frame ?? -1;
  return known.concat(more.filter(({ frame }) => frame > last));
}

function newestPhones(frames) {
  let phones = 0;
  return frames.slice(
    frames.findLastIndex(
      (frame) => (phones += frame.phones.length + (frame.lost_truth?.phones.length ?? 0)) > KEPT_PHONES,
    ) + 1,
  );
}
