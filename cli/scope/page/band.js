// An OFDM link over frequency: what the BS radiates, and each user's SINR.

import { byId, write } from "./dom.js";
import { fixed, unpack } from "./numbers.js";
import { Plot, axes, colour, line, text, theme, ticks } from "./plot.js";

export class Band {
  constructor() {
    this.spectrum = new Plot(byId("band-spectrum"));
    this.sinr = new Plot(byId("band-sinr"));
    byId("band").style.setProperty("--users", 8);
    byId("band").hidden = false;
  }

  update({ band }) {
    if (!band) return;
    const { spectrum } = band;
    const figures = ["papr", "aclr"].filter((name) => spectrum?.[`${name}_db`] != null);
    const notes = figures.map((name) => `${name.toUpperCase()} ${fixed(spectrum[`${name}_db`], 1)} dB`);
    write(byId("band-note"), ["dB", ...notes].join(", "));
    this.spectrum.show((context, plot) => {
      if (spectrum) paint(context, plot, spectrum.megahertz, spectrum.density_db, () => theme.accent);
      else text(context, "A fused run has no samples there.", plot.width / 2, plot.height / 2);
    });
    this.sinr.show((context, plot) => paint(context, plot, band.megahertz, band.sinr_db, colour));
  }
}

/** A curve for each row of `decibels`, broken where a user has no stream on. */
function paint(context, plot, megahertz, decibels, stroke) {
  const [offsets, levels] = [megahertz, decibels].map((each) => unpack(each, Float32Array));
  const known = levels.filter(Number.isFinite);
  const low = 10 * Math.floor(known.reduce((a, b) => Math.min(a, b), 0) / 10);
  const high = 10 * Math.ceil(known.reduce((a, b) => Math.max(a, b), 1) / 10);
  const [from, to] = [offsets[0], offsets.at(-1)];
  const across = { from, to, ticks: ticks(from, to, 8), title: "offset from the carrier, MHz" };
  const up = { from: low, to: high, ticks: ticks(low, high, 5), grid: true };
  const { x, y } = axes(plot, across, up);
  for (let row = 0; row * offsets.length < levels.length; row++) {
    const own = levels.subarray(row * offsets.length);
    const points = Array.from(offsets, (offset, at) => [x(offset), y(own[at])]);
    line(context, points, stroke(row), 1.2);
  }
}
