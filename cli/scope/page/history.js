// The link's figures: now, and over the last minute.

import { byId, write } from "./dom.js";
import { clock, errorRate, fixed, prefixed } from "./numbers.js";
import { Plot, axes, colour, line, text, theme, ticks } from "./plot.js";

const SHORTEST_SPAN = 10;
const LONGEST_SPAN = 60;
const SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹";

export class History {
  readings = [];
  marks = [];

  constructor(link) {
    this.link = link;
    this.plots = ["sum", "rate", "ber"].map((name) => new Plot(byId(`${name}-chart`)));
    byId("figures").hidden = false;
  }

  /** The large figures. `speed` is the sink's vectors a second. */
  headline({ all }, speed) {
    write(byId("measured"), fixed(all.sum_rate_measured, 1));
    write(byId("formula"), fixed(all.sum_rate, 1));
    write(byId("sinr"), fixed(all.sinr_db, 1));
    write(byId("ber"), errorRate(all.ber));
    write(byId("speed"), prefixed(speed));
  }

  /** Mark a change of a control on the charts. */
  mark(seconds, label) {
    this.marks.push({ seconds, label });
  }

  add({ seconds, all, users }) {
    const recent = (each) => each.seconds >= seconds - LONGEST_SPAN;
    this.readings = [...this.readings.filter(recent), { seconds, all, users }];
    this.marks = this.marks.filter(recent);
    const [sum, rate, ber] = this.plots;
    sum.show((context, plot) => this.paintSum(context, plot));
    rate.show((context, plot) => this.paintRates(context, plot));
    ber.show((context, plot) => this.paintErrors(context, plot));
  }

  paintSum(context, plot) {
    const sums = this.readings.flatMap(({ all }) => [all.sum_rate, all.sum_rate_measured]);
    const area = this.frame(plot, fromZero(sums));
    line(
      context,
      this.curve(area, ({ all }) => all.sum_rate_measured),
      theme.accent,
      2.5,
    );
    line(
      context,
      this.curve(area, ({ all }) => all.sum_rate),
      theme.ink,
      1,
      [4, 3],
    );
    // Each label takes the lowest row with room for it, the latest first.
    const free = Array(3).fill(area.right);
    for (const { seconds, label } of this.marks.toReversed()) {
      const [x, width] = [area.x(seconds), context.measureText(label).width];
      const start = x + 4 + width <= area.right ? x + 4 : x - 4 - width;
      const row = free.findIndex((end) => start + width <= end);
      if (row < 0 || start < area.left) continue;
      text(context, label, start, area.bottom - 9 - 14 * row, "left", theme.ink);
      free[row] = Math.min(start, x) - 4;
    }
  }

  paintRates(context, plot) {
    const rate = (user) => user.sum_rate_measured;
    const area = this.frame(plot, fromZero(this.readings.flatMap(({ users }) => users.map(rate))));
    this.paintUsers(context, area, rate);
  }

  paintErrors(context, plot) {
    const rates = this.readings.flatMap(({ users }) => users.map((user) => user.ber));
    const least = rates.reduce((a, b) => (b > 0 ? Math.min(a, b) : a), 1e-4);
    const lowest = Math.max(-9, Math.floor(Math.log10(least)));
    // No errors at all have no place on a log scale, so they get a row of their own.
    const none = lowest - 1;
    const decades = [
      [none, "0"],
      [0, "1"],
    ];
    for (let n = lowest; n < 0; n++) decades.push([n, `10⁻${SUPERSCRIPTS[-n]}`]);
    const area = this.frame(plot, { from: none, to: 0, ticks: decades });
    const height = ({ ber }) => (ber === null ? null : Math.max(none, Math.log10(ber)));
    this.paintUsers(context, area, height);
    if (rates.every((ber) => ber === null)) {
      text(context, "no bits to count", area.left + area.width / 2, area.top + area.height / 2);
    }
  }

  paintUsers(context, area, pick) {
    const { shown } = this.link;
    for (let user = 0; user < shown; user++) {
      const points = this.curve(area, ({ users }) => pick(users[user]));
      line(context, points, colour(user), shown > 8 ? 1 : 1.5);
    }
  }

  curve({ x, y }, pick) {
    return this.readings.map((each) => [x(each.seconds), y(pick(each) ?? NaN)]);
  }

  frame(plot, up) {
    const from = this.readings[0].seconds;
    const to = Math.max(from + SHORTEST_SPAN, this.readings.at(-1).seconds);
    const across = { from, to, ticks: ticks(from, to, Math.min(7, plot.width / 50), clock) };
    const area = axes(plot, across, { ...up, grid: true }, { left: 36, right: 18 });
    plot.context.fillStyle = theme.faint;
    for (const { seconds } of this.marks.filter((mark) => mark.seconds >= from)) {
      plot.context.fillRect(Math.round(area.x(seconds)), area.top, 1, area.height);
    }
    return area;
  }
}

/** An axis from zero to the first round number above all the values. */
function fromZero(values) {
  const greatest = 1.05 * values.reduce((a, b) => Math.max(a, b ?? 0), 0.04);
  const step = ticks(0, greatest, 5)[1][0];
  const to = step * Math.ceil(greatest / step);
  return { from: 0, to, ticks: ticks(0, to, 6) };
}
