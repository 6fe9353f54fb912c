// Slots as a grid in reading order. Each kind has its own mark as well as its own colour.

import { blank, colour, font } from "./dom.js";

const LARGEST_CELL_PX = 72;
// So few slots are drawn large, each with its own captions.
const MOST_ROOMY_SLOTS = 8;
const SMALLEST_LABELLED_PX = 17;
const LABEL_ROW_PX = 18;
const COLOURS = ["ink", "muted", "edge", "card", "pending", "good-soft", "good-strong", "warn", "warn-soft", "accent"];

/** `lostSlots` has the slot of every lost phone's burst, and `pickedSlots` those of the one that is being shown. */
export function drawSlotMap(canvas, { slots, phone, givers, cancelled, freed }, lostSlots, pickedSlots = []) {
  const { pen, width, height } = blank(canvas);
  const inks = Object.fromEntries(COLOURS.map((name) => [name, colour(name)]));
  pen.font = font(11);
  pen.textBaseline = "middle";
  const roomy = slots.length <= MOST_ROOMY_SLOTS;
  const margin = roomy ? 0 : pen.measureText(String(slots.length)).width + 8;
  const grid = (roomy ? roomyGrid : gridFor)(slots.length, width - margin, height);
  const boxOf = (slot) => {
    const gap = Math.min(4, grid.size / 8);
    const [column, row] = [slot % grid.columns, Math.floor(slot / grid.columns)];
    const [x, y] = [margin + (column + 0.5) * grid.width, (row + 0.5) * grid.height];
    return { x, y, width: grid.width - gap, height: grid.height - gap, size: grid.size - gap };
  };
  if (grid.size <= 0) return;

  pen.fillStyle = inks.muted;
  pen.textAlign = "right";
  const labelEvery = grid.columns * Math.ceil(LABEL_ROW_PX / grid.height);
  for (let slot = 0; !roomy && slot < slots.length; slot += labelEvery)
    pen.fillText(slot, margin - 6, Math.max(boxOf(slot).y, 6));

  pen.textAlign = "center";
  pen.font = font(Math.min(roomy ? 22 : 14, Math.round(grid.size * 0.5)), 500);
  const mostGiven = slots.reduce((most, { kind, phones }) => Math.max(most, kind === "resolved" ? phones : 0), 0);
  slots.forEach((slot, index) => drawSlot(pen, inks, boxOf(index), slot, mostGiven));
  // In an overloaded frame every stuck slot has a lost phone, and marks would only hide the crosses.
  const marked = new Set(lostSlots);
  const isMarked = (slot) => slots[slot] && (slots[slot].kind !== "stuck" || marked.size < slots.length / 3);
  for (const slot of [...marked].filter(isMarked)) drawLostMark(pen, inks, boxOf(slot));
  if (roomy) slots.forEach((slot, index) => drawCaptions(pen, inks, boxOf(index), index, slot, lostSlots));
  const picked = pickedSlots.filter((slot) => slots[slot]);
  picked.slice(1).forEach((slot, index) => drawLink(pen, inks.warn, boxOf(picked[index]), boxOf(slot)));
  for (const slot of picked) drawTouched(pen, inks, boxOf(slot), slots[slot], false, false, inks.warn);
  if (!phone) return;
  for (const slot of cancelled) drawLink(pen, inks.accent, boxOf(phone.slot), boxOf(slot));
  for (const slot of cancelled)
    drawTouched(pen, inks, boxOf(slot), slots[slot], freed.includes(slot), givers.includes(slot));
}

/** Columns in fives where they fit, so that a slot's number can be read off. */
function gridFor(count, width, height) {
  let best = { size: -1 };
  const stride = count > 30 ? 5 : 1;
  for (let columns = stride; columns < count + stride; columns += stride) {
    const [across, down] = [width / columns, height / Math.ceil(count / columns)];
    const size = Math.min(across, down, LARGEST_CELL_PX);
    if (size >= best.size)
      best = { columns, size, width: Math.min(across, 1.6 * size), height: Math.min(down, 1.3 * size) };
  }
  return best;
}

function roomyGrid(count, width, height) {
  const columns = Math.min(count, 4);
  const [across, down] = [width / columns, height / Math.ceil(count / columns)];
  return { columns, size: Math.min(across, down, LARGEST_CELL_PX), width: across, height: down };
}

function drawCaptions(pen, inks, { x, y }, index, { kind, phones }, lostSlots) {
  const lost = lostSlots.filter((slot) => slot === index).length;
  const told = [kind === "stuck" && phones && `${phones} ${phones === 1 ? "phone" : "phones"}`, lost && `${lost} lost`];
  pen.save();
  [pen.font, pen.fillStyle] = [font(12, 500), inks.ink];
  pen.fillText(`Slot ${index}`, x, y - 48);
  pen.fillText(told.filter(Boolean).join(", "), x, y + 48);
  pen.restore();
}

function outline(pen, { x, y, width, height, size }, radius = size / 6) {
  pen.beginPath();
  pen.roundRect(x - width / 2, y - height / 2, width, height, radius);
}

function drawSlot(pen, inks, box, { kind, phones }, mostGiven) {
  const labelled = box.size >= SMALLEST_LABELLED_PX;
  outline(pen, box);
  if (kind === "empty") {
    pen.strokeStyle = inks.edge;
    pen.setLineDash([1, 3]);
    pen.stroke();
    pen.setLineDash([]);
    return;
  }
  pen.fillStyle = inks[{ stuck: "warn-soft", pending: "pending", resolved: "good-soft" }[kind]];
  pen.fill();
  if (kind === "stuck") return drawCross(pen, inks, box);
  if (kind === "resolved") {
    pen.globalAlpha = mostGiven && labelled ? 0.12 + (0.88 * phones) / Math.max(mostGiven, 5) : 0.6;
    pen.fillStyle = inks["good-strong"];
    pen.fill();
    pen.globalAlpha = 1;
  }
  pen.fillStyle = inks.ink;
  if (labelled && phones) pen.fillText(phones, box.x, box.y + 0.5);
}

function drawLostMark(pen, inks, { x, y, width, height, size }) {
  const [right, top, side] = [x + width / 2, y - height / 2, Math.min(Math.max(0.42 * size, 3), 18)];
  pen.beginPath();
  pen.moveTo(right - side, top);
  pen.lineTo(right, top);
  pen.lineTo(right, top + side);
  pen.fillStyle = inks.warn;
  pen.fill();
}

function drawCross(pen, inks, { x, y, size }) {
  const reach = size < SMALLEST_LABELLED_PX ? size / 2.5 : size / 6;
  pen.save();
  pen.strokeStyle = inks.warn;
  pen.globalAlpha = 0.45;
  pen.stroke();
  pen.globalAlpha = 1;
  pen.lineWidth = Math.min(1.75, size / 6);
  pen.lineCap = "round";
  pen.beginPath();
  for (const side of [-reach, reach]) {
    pen.moveTo(x - reach, y - side);
    pen.lineTo(x + reach, y + side);
  }
  pen.stroke();
  pen.restore();
}

function drawLink(pen, ink, from, to) {
  const bend = 0.12;
  pen.beginPath();
  pen.moveTo(from.x, from.y);
  pen.quadraticCurveTo(
    (from.x + to.x) / 2 + bend * (to.y - from.y),
    (from.y + to.y) / 2 - bend * (to.x - from.x),
    to.x,
    to.y,
  );
  pen.strokeStyle = ink;
  pen.lineWidth = 2;
  pen.stroke();
}

/** A slot that gave the phone is a disc, a freed slot a ring, and any other replica a thin square. */
function drawTouched(pen, inks, box, { kind, phones }, freed, giver, ink = inks.accent) {
  const size = Math.max(box.size - 2, 8);
  outline(pen, { ...box, width: size, height: size, size }, freed || giver ? size / 2 : undefined);
  pen.fillStyle = giver ? inks.accent : inks.card;
  pen.fill();
  [pen.strokeStyle, pen.lineWidth] = [ink, freed || giver ? 3 : 1.5];
  pen.stroke();
  pen.fillStyle = giver ? inks.card : inks.ink;
  // Nobody knows how many phones a stuck slot holds.
  if (box.size >= SMALLEST_LABELLED_PX) pen.fillText(kind === "stuck" ? "×" : phones, box.x, box.y + 0.5);
}
