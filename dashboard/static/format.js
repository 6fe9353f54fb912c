// Figures as text. What is unknown is a dash, never a zero.

const UNKNOWN = "–";
const PREFIXES = [
  [1e9, "G"],
  [1e6, "M"],
  [1e3, "k"],
];
const whole = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0 });

export const count = (value) => (value == null ? UNKNOWN : whole.format(value));

export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

export const rounded = (value, digits) => String(Number(value.toPrecision(digits)));

export function fixed(value, decimals, unit = "") {
  return value == null ? UNKNOWN : (Number(value.toFixed(decimals)) + 0).toFixed(decimals) + unit;
}

export const percent = (share) => (share == null ? UNKNOWN : `${rounded(100 * share, share < 0.01 ? 2 : 3)}%`);

export function prefixed(value, unit, digits = 4) {
  if (value == null) return UNKNOWN;
  const [size, prefix] = PREFIXES.find(([size]) => Math.abs(value) >= size) ?? [1, ""];
  return `${rounded(value / size, digits)}${unit && " "}${prefix}${unit}`;
}

export function listed(items) {
  return items.length > 1 ? `${items.slice(0, -1).join(", ")} and ${items.at(-1)}` : items.join("");
}

export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const signed = (value, unit, digits = 3) => (value > 0 ? "+" : "") + prefixed(value, unit, digits);

/** The least and the most of the values that are known, or nothing if none is. */
export function spanText(values, text) {
  const known = values.filter((value) => value != null).sort((one, other) => one - other);
  return known.length ? [...new Set([text(known[0]), text(known.at(-1))])].join(" to ") : "";
}

const [WHOLE_PAYLOAD_DIGITS, CUT_PAYLOAD_DIGITS] = [32, 20];

/** A long payload is cut short, and its length is given. */
export function payloadText(hex) {
  if (hex.length <= WHOLE_PAYLOAD_DIGITS) return hex || "(empty)";
  return `${hex.slice(0, CUT_PAYLOAD_DIGITS)}… (${counted(hex.length / 2, "byte")})`;
}

export function valueText(value) {
  if (!Array.isArray(value)) return Number.isInteger(value) ? String(value) : rounded(value, 6);
  if (value.includes(null)) return UNKNOWN;
  return `${rounded(value[0], 4)} ${value[1] < 0 ? "−" : "+"} ${rounded(Math.abs(value[1]), 4)}j`;
}
