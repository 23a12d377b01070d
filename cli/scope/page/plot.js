// Canvases, axes and colours. A canvas that is out of sight is not painted.

import { short } from "./numbers.js";

const HUES = [255, 55, 150, 18, 305, 200, 100, 345];
const plots = new Map();
let chosenUser = null;

export const theme = {};

function readTheme() {
  const style = getComputedStyle(document.documentElement);
  for (const name of ["line", "rule", "ink", "faint", "accent", "warm", "lightness"]) {
    theme[name] = style.getPropertyValue(`--${name}`).trim();
  }
}

/** A user's hue, the same in every view. Each further eight are turned a little. */
export const hue = (user) => HUES[user % 8] + 12 * Math.floor(user / 8);

/** A user's colour; pale while another user is chosen. */
export function colour(user, alpha = 1) {
  const paled = chosenUser === null || chosenUser === user ? 1 : 0.15;
  return `oklch(${theme.lightness} 0.16 ${hue(user)} / ${alpha * paled})`;
}

/** Single out a user, or go back to all if it is the same one. Returns who is chosen. */
export function chooseUser(user) {
  chosenUser = chosenUser === user ? null : user;
  repaint();
  return chosenUser;
}

export function repaint() {
  readTheme();
  for (const plot of plots.values()) plot.paint();
}

const resized = new ResizeObserver((entries) => {
  for (const { target, contentRect } of entries) {
    const plot = plots.get(target);
    Object.assign(plot, { width: contentRect.width, height: contentRect.height });
    plot.paint();
  }
});

const sighted = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) {
    const plot = plots.get(target);
    plot.visible = isIntersecting;
    if (plot.visible && plot.stale) plot.paint();
  }
});

readTheme();
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", repaint);

export class Plot {
  width = 0;
  height = 0;
  visible = true;
  stale = false;

  constructor(canvas) {
    this.canvas = canvas;
    this.context = canvas.getContext("2d");
    plots.set(canvas, this);
    resized.observe(canvas);
    sighted.observe(canvas);
  }

  /** From now on, show what `painter(context, plot)` paints, in CSS pixels. */
  show(painter) {
    const first = !this.painter;
    Object.assign(this, { painter, stale: true });
    if (this.visible || first) this.paint();
  }

  paint() {
    const { canvas, context, width, height } = this;
    if (!this.painter || !width || !height) return;
    const size = [width, height].map((length) => Math.round(length * devicePixelRatio));
    if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
    context.reset();
    context.scale(size[0] / width, size[1] / height);
    context.font = "11px system-ui, sans-serif";
    this.painter(context, this);
    this.stale = false;
  }
}

/** At most `most` round steps from low to high, as [value, label]. */
export function ticks(low, high, most, label = short) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = power * [1, 2, 5, 10].find((factor) => (high - low) / (factor * power) <= most);
  const found = [];
  for (let n = Math.ceil(low / step); n * step <= high + step / 1e6; n++) {
    found.push([n * step, label(n * step)]);
  }
  return found;
}

export function text(context, words, x, y, align = "center", fill = theme.faint) {
  Object.assign(context, { textAlign: align, textBaseline: "middle", fillStyle: fill });
  context.fillText(words, x, y);
}

/**
 * Paint two axes, each {from, to, ticks, title, grid}, with y's `from` at the bottom.
 * Returns the area inside them, with x() and y() from values to pixels.
 */
export function axes(plot, across, up, { left = 34, right = 14, top = 10, square = false } = {}) {
  const { context } = plot;
  let [width, height] = [plot.width - left - right, plot.height - top - (across.title ? 34 : 20)];
  if (square) width = height = Math.min(width, height);
  const bottom = top + height;
  const x = (value) => left + (width * (value - across.from)) / (across.to - across.from);
  const y = (value) => bottom - (height * (value - up.from)) / (up.to - up.from);
  for (const [value, label] of across.ticks) {
    text(context, label, x(value), bottom + 11);
    context.fillStyle = theme.line;
    if (across.grid) context.fillRect(Math.round(x(value)), top, 1, height);
  }
  for (const [value, label, fill] of up.ticks) {
    text(context, label, left - 6, y(value), "right", fill);
    context.fillStyle = theme.line;
    if (up.grid) context.fillRect(left, Math.round(y(value)), width, 1);
  }
  if (across.title) text(context, across.title, left + width / 2, bottom + 27);
  if (up.title) {
    context.save();
    context.rotate(-Math.PI / 2);
    text(context, up.title, -(top + height / 2), 6);
    context.restore();
  }
  return { left, top, width, height, bottom, right: left + width, x, y };
}

/** A line through [x, y] pixels, broken wherever y is not a number. */
export function line(context, points, stroke, width = 1.5, dash = []) {
  Object.assign(context, { strokeStyle: stroke, lineWidth: width, lineJoin: "bevel" });
  context.setLineDash(dash);
  context.beginPath();
  let drawing = false;
  for (const [x, y] of points) {
    const known = Number.isFinite(y);
    // A line starts with a dot, so that a lone reading shows.
    if (known && !drawing) context.moveTo(x - 1, y);
    if (known) context.lineTo(x, y);
    drawing = known;
  }
  context.stroke();
  context.setLineDash([]);
}

/** Complex samples as dots. */
export function scatter(context, samples, { x, y }, fill, size) {
  context.fillStyle = fill;
  for (let i = 0; i < samples.length; i += 2) {
    context.fillRect(x(samples[i]) - size / 2, y(samples[i + 1]) - size / 2, size, size);
  }
}
