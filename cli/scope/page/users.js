// A tile for each user: its constellation and its figures. A click singles the user out.

import { byId, html, write } from "./dom.js";
import { errorRate, fixed, unpack } from "./numbers.js";
import { Plot, chooseUser, colour, hue, scatter, text, theme } from "./plot.js";

const LEAST_REACH = 1.5;
// The lines of a tile: a label, and its text from a user's figures.
const SINR = ["SINR, dB", (user) => fixed(user.sinr_db, 1)];
const UNCODED = [
  ["bit/s/Hz", (user) => fixed(user.sum_rate_measured, 2)],
  SINR,
  ["BER", (user) => errorRate(user.ber)],
];
const CODED = [
  ["Goodput", (user) => fixed(user.goodput, 2)],
  SINR,
  ["MCS", (user) => fixed(user.mcs, 1)],
  ["BLER", (user) => fixed(user.bler, 2)],
];

export class Users {
  reach = LEAST_REACH;

  constructor({ users, shown, constellations, coded }) {
    this.lines = coded ? CODED : UNCODED;
    this.ideal = constellations;
    this.tiles = Array.from({ length: shown }, (_, user) => this.tile(user));
    const which =
      shown < users ? `the first ${shown} of ${users} users, in every view` : "equalized";
    write(byId("users-note"), which + (shown > 1 ? "; click a user to single it out" : ""));
    byId("constellations").hidden = false;
  }

  tile(user) {
    const values = this.lines.map(() => html("span", { class: "value" }));
    const canvas = html("canvas");
    const button = html(
      "button",
      { class: "user", type: "button", "aria-pressed": false },
      html("b", {}, `User ${user}`),
      canvas,
      ...this.lines.map(([label], line) => html("span", {}, label, values[line])),
    );
    button.style.setProperty("--hue", hue(user));
    button.addEventListener("click", () => {
      const chosen = chooseUser(user);
      this.tiles.forEach((tile, each) => tile.button.setAttribute("aria-pressed", each === chosen));
    });
    byId("users").append(button);
    return { button, values, plot: new Plot(canvas) };
  }

  update({ users = [], symbols }) {
    users.forEach((figures, user) => {
      this.tiles[user].values.forEach((value, line) => write(value, this.lines[line][1](figures)));
    });
    if (!symbols) return;
    const samples = symbols.map(({ points }) => unpack(points, Float32Array));
    this.follow(samples, symbols.some(({ bits }) => bits.length) ? 2.1 : 3);
    symbols.forEach((seen, user) => {
      const paint = (context, plot) => this.paint(context, plot, user, samples[user], seen);
      this.tiles[user].plot.show(paint);
    });
  }

  /** One scale for all: `margin` times the typical user's rms, moving only when it must. */
  follow(samples, margin) {
    const spreads = samples
      .filter((own) => own.length)
      .map((own) => Math.sqrt(own.reduce((sum, value) => sum + value * value, 0) / own.length))
      .sort((a, b) => a - b);
    const wanted = Math.max(LEAST_REACH, margin * (spreads[spreads.length >> 1] || 0));
    if (wanted === LEAST_REACH || Math.abs(Math.log(wanted / this.reach)) > 0.2)
      this.reach = wanted;
  }

  paint(context, { width, height }, user, samples, { bits, on }) {
    if (!on) return text(context, "off", width / 2, height / 2);
    const x = (value) => (width / 2) * (1 + value / this.reach);
    const y = (value) => (height / 2) * (1 - value / this.reach);
    context.fillStyle = theme.line;
    context.fillRect(0, Math.round(height / 2), width, 1);
    context.fillRect(Math.round(width / 2), 0, 1, height);
    scatter(context, samples, { x, y }, colour(user, 0.65), width > 200 ? 2.5 : 1.8);
    // Streams with different modulations share the tile, and their grids would only confuse.
    if (bits.length === 1 && bits[0] <= 6) {
      const ideal = unpack(this.ideal[bits[0]], Float32Array);
      scatter(context, ideal, { x, y }, theme.ink, bits[0] <= 2 ? 3 : 1.5);
    }
  }
}
