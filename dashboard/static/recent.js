// The last few frames taken together, which is what "now" means in the top line and the verdict.

const FRAMES = 12;
// Long packets are few, so they are counted over several of their lengths.
const PACKET_LENGTHS = 8;

export function recent({ history, status }) {
  const packetFrames = status?.frame_s ? (status.channels?.packet_s ?? 0) / status.frame_s : 0;
  const last = history.slice(-Math.max(FRAMES, Math.ceil(PACKET_LENGTHS * packetFrames)));
  const changed = last.filter(({ frame }) => frame >= (status?.last_change?.frame ?? 0));
  const points = changed.length ? changed : last;
  const known = (key) => points.map((point) => point[key]).filter((value) => value != null);
  const sum = (key) => known(key).reduce((total, value) => total + value, 0);
  const share = (part, whole) => (known(part).length && sum(whole) ? sum(part) / sum(whole) : null);
  const mean = (key) => (known(key).length ? sum(key) / known(key).length : null);
  return {
    frames: points.length,
    missed: sum("missed"),
    dropped: sum("dropped"),
    loss: share("lost", "sent"),
    stuck: share("stuck", "slots"),
    decoded: mean("decoded"),
  };
}
