// A decoded burst's symbols, with its gain undone, so that clean ones lie on the unit circle.

import { blank, colour } from "./dom.js";

const LEAST_REACH = 2;

export function drawConstellation(canvas, points) {
  const { pen, width, height } = blank(canvas);
  // A strong code is decoded from symbols that are mostly noise, and those need more room.
  const rms = Math.hypot(...points.flat()) / Math.sqrt(points.length || 1);
  const reach = Math.max(LEAST_REACH, 2 ** Math.ceil(Math.log2(1.5 * rms)));
  const unit = width / 2 / reach;
  pen.strokeStyle = colour("line");
  pen.roundRect(0.5, 0.5, width - 1, height - 1, 6);
  pen.translate(width / 2, height / 2);
  pen.moveTo(0, -height / 2);
  pen.lineTo(0, height / 2);
  pen.moveTo(-width / 2, 0);
  pen.lineTo(width / 2, 0);
  pen.moveTo(unit, 0);
  pen.arc(0, 0, unit, 0, 2 * Math.PI);
  pen.stroke();

  const place = (part) => Math.max(-0.97 * reach, Math.min(0.97 * reach, part)) * unit;
  pen.fillStyle = colour("accent");
  pen.globalAlpha = 0.7;
  for (const [real, imaginary] of points) {
    pen.beginPath();
    pen.arc(place(real), -place(imaginary), Math.max(1.6, width / 120), 0, 2 * Math.PI);
    pen.fill();
  }
}
