// A matrix as coloured cells, with a colour bar and a tooltip for each cell.

import { text, theme } from "./plot.js";

/** 256 colours as pixels, from a function of 0 to 1 that gives CSS. */
function palette(colourAt) {
  const context = new OffscreenCanvas(256, 1).getContext("2d");
  for (let i = 0; i < 256; i++) {
    context.fillStyle = colourAt(i / 256);
    context.fillRect(i, 0, 1, 1);
  }
  return new Uint32Array(context.getImageData(0, 0, 256, 1).data.buffer);
}

// Neither uses a full range of hues, which stand for users. That of phase is a cycle.
export const MAGNITUDE = palette(
  (at) => `oklch(${0.2 + 0.78 * at} ${0.06 * Math.sin(3.1 * at)} 250)`,
);
export const PHASE = palette((at) => {
  const [cos, sin] = [Math.cos(2 * Math.PI * at), Math.sin(2 * Math.PI * at)];
  return `oklab(${0.61 - 0.29 * cos} ${-0.045 * sin} ${-0.1 * sin})`;
});

function paintCells(context, [rows, columns], pixel, left, top, width, height) {
  const image = new ImageData(columns, rows);
  const pixels = new Uint32Array(image.data.buffer);
  for (let index = 0; index < pixels.length; index++) pixels[index] = pixel(index);
  const cells = new OffscreenCanvas(columns, rows);
  cells.getContext("2d").putImageData(image, 0, 0);
  context.imageSmoothingEnabled = false;
  context.drawImage(cells, left, top, width, height);
}

/**
 * Fill `area`. `level(index)` is a cell's place in the palette, or null to leave it empty; the bar
 * has `steps` colours between the labels `ends`; `describe(row, column)` is the tooltip.
 */
export function heatmap(plot, area, shape, { palette, level, steps, ends, describe }) {
  const { context, canvas } = plot;
  const { left, top, width, height, right, bottom } = area;
  paintCells(context, shape, (index) => palette[level(index)] ?? 0, left, top, width, height);
  const step = (index) => palette[Math.floor((256 * (steps - 1 - index)) / steps)];
  paintCells(context, [steps, 1], step, right + 8, top, 8, height);
  context.strokeStyle = theme.rule;
  context.strokeRect(right + 7.5, top - 0.5, 9, height + 1);
  text(context, ends[0], right + 20, bottom - 5, "left");
  text(context, ends[1], right + 20, top + 5, "left");
  canvas.onpointermove = ({ offsetX, offsetY }) => {
    const row = Math.floor((shape[0] * (offsetY - top)) / height);
    const column = Math.floor((shape[1] * (offsetX - left)) / width);
    const inside = row >= 0 && row < shape[0] && column >= 0 && column < shape[1];
    canvas.title = inside ? describe(row, column) : "";
  };
}
