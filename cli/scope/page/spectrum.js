// The probed stream's spectrum, and a waterfall of the spectra before it.

import { byId, write } from "./dom.js";
import { MAGNITUDE, heatmap } from "./heatmap.js";
import { fixed, short, unpack } from "./numbers.js";
import { Plot, axes, line, theme, ticks } from "./plot.js";

const ROWS = 60;
const AVERAGED = 8;
const RANGE_DB = 100;

/** The frequency axis of a stream whose sample rate may be unknown. */
function frequencies(rate, width) {
  const power = rate ? Math.min(3, Math.max(0, Math.floor(Math.log10(rate / 2) / 3))) : 0;
  const to = (rate ?? 1) / 2 / 1000 ** power;
  const unit = rate ? `${["", "k", "M", "G"][power]}Hz` : "cycles a sample";
  return { from: -to, to, ticks: ticks(-to, to, Math.max(2, width / 70)), title: unit };
}

export class Spectrum {
  /** The latest spectra in dB, the newest first. */
  rows = [];

  constructor() {
    [this.curve, this.waterfall] = ["spectrum", "waterfall"].map((id) => new Plot(byId(id)));
  }

  clear() {
    this.rows = [];
    for (const plot of [this.curve, this.waterfall]) plot.show(() => {});
    write(byId("spectrum-note"), "");
  }

  update({ spectrum, column, sample_rate: rate, carrier }) {
    if (column !== this.column) this.rows = [];
    this.column = column;
    const rows = (this.rows = [unpack(spectrum, Float32Array), ...this.rows].slice(0, ROWS));
    const [latest, recent, bins] = [rows[0], rows.slice(0, AVERAGED), rows[0].length];
    const mean = latest.map((_, bin) => {
      const sum = recent.reduce((total, row) => total + 10 ** (row[bin] / 10), 0);
      return 10 * Math.log10(sum / recent.length);
    });
    const top = 10 * Math.ceil(Math.max(...rows.map((row) => Math.max(...row))) / 10 + 0.1);
    const bottom = top - RANGE_DB;
    const frequency = (across, bin) => across.from + (2 * across.to * bin) / bins;

    const [scale, peak] = [frequencies(rate, 0), latest.indexOf(Math.max(...latest))];
    const digits = Math.max(0, 2 - Math.floor(Math.log10(scale.to)));
    const at = `${short(Number(frequency(scale, peak).toFixed(digits)))} ${scale.title}`;
    const notes = [
      latest[peak] > -299 && `peak ${fixed(latest[peak], 1)} dB near ${at}`,
      carrier != null && `0 is ${Number((carrier / 1e6).toPrecision(10))} MHz`,
    ];
    write(byId("spectrum-note"), notes.filter(Boolean).join("; "));

    this.curve.show((context, plot) => {
      const across = { ...frequencies(rate, plot.width), grid: true };
      const up = { from: bottom, to: top, ticks: ticks(bottom, top, 5), title: "dB", grid: true };
      const { x, y } = axes(plot, across, up, { left: 48 });
      const points = (row) =>
        Array.from(row, (level, bin) => [x(frequency(across, bin)), y(Math.max(level, bottom))]);
      context.globalAlpha = 0.35;
      line(context, points(latest), theme.accent, 1);
      context.globalAlpha = 1;
      line(context, points(mean), theme.accent, 1.5);
    });
    this.waterfall.show((_, plot) => {
      const across = frequencies(rate, plot.width);
      const up = { from: ROWS, to: 0, ticks: ticks(0, ROWS, 4), title: "readings ago" };
      heatmap(plot, axes(plot, across, up, { left: 42, right: 50 }), [ROWS, bins], {
        palette: MAGNITUDE,
        level(index) {
          const level = rows[Math.floor(index / bins)]?.[index % bins];
          return level == null ? null : Math.max(0, Math.round((255 * (level - bottom)) / RANGE_DB));
        },
        steps: 256,
        ends: [short(bottom), short(top)],
        describe: (row, bin) =>
          `${short(frequency(across, bin))} ${across.title}: ${fixed(rows[row]?.[bin], 1)} dB`,
      });
    });
  }
}
