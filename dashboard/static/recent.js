// The last few frames taken together, which is what "now" means in the top line and the verdict.

const FRAMES = 12;

export function recent(history) {
  const points = history.slice(-FRAMES);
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
    beaconSnrDb: mean("beacon_snr_db"),
  };
}
