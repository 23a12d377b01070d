// The link's figures: now, and over the last minute.

import { byId, write } from "./dom.js";
import { clock, errorRate, fixed, prefixed } from "./numbers.js";
import { Plot, axes, colour, line, text, theme, ticks } from "./plot.js";

const SHORTEST_SPAN = 10;
const LONGEST_SPAN = 60;
const MARGINS = { left: 36, right: 18 };
const LABEL_ROWS = 3;
const ROW_HEIGHT = 13;
const SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹";

export class History {
  readings = [];
  marks = [];

  constructor(link) {
    this.link = link;
    const charts = {
      sum: (...on) => this.paintSum(...on),
      rate: (...on) => this.paintEach(...on, "sum_rate_measured"),
      ...(link.coded
        ? {
            mcs: (...on) => this.paintEach(...on, "mcs"),
            goodput: (...on) => this.paintAll(...on, "goodput"),
            shares: (...on) => this.paintEach(...on, "goodput"),
            bler: (...on) => this.paintAll(...on, "bler", "residual_bler"),
          }
        : { ber: (...on) => this.paintErrors(...on) }),
    };
    for (const part of document.querySelectorAll(".coded, .uncoded")) {
      part.hidden = part.classList.contains("coded") !== link.coded;
    }
    this.charts = Object.entries(charts).map(([name, paint]) => [
      new Plot(byId(`${name}-chart`)),
      paint,
    ]);
    byId("figures").hidden = false;
  }

  /** The large figures. `speed` is the sink's vectors a second. */
  headline({ all }, speed) {
    write(byId("measured"), fixed(all.sum_rate_measured, 1));
    write(byId("formula"), fixed(all.sum_rate, 1));
    write(byId("sinr"), fixed(all.sinr_db, 1));
    write(byId("ber"), errorRate(all.ber));
    write(byId("goodput"), fixed(all.goodput, 1));
    write(byId("bler"), fixed(all.bler, 3));
    write(byId("mcs"), fixed(all.mcs, 1));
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
    for (const [plot, paint] of this.charts) plot.show(paint);
  }

  /** One figure of the whole link, and perhaps a second one, dashed. */
  paintAll(context, plot, key, dashed, top) {
    const values = this.readings.flatMap(({ all }) => [all[key], all[dashed]]);
    const area = this.frame(plot, fromZero(values), top);
    const curve = (key) => this.curve(area, ({ all }) => all[key]);
    line(context, curve(key), theme.accent, 2.5);
    if (dashed) line(context, curve(dashed), theme.ink, 1, [4, 3]);
    return area;
  }

  /** The sum rate, with the labels of changes in rows above it, where no curve can be. */
  paintSum(context, plot) {
    const labels = this.placeLabels(context, plot);
    const rows = Math.max(0, ...labels.map(({ row }) => row + 1));
    const top = rows ? 5 + ROW_HEIGHT * rows : undefined;
    const area = this.paintAll(context, plot, "sum_rate_measured", "sum_rate", top);
    const ceiling = (row) => area.top - 3 - ROW_HEIGHT * (row + 1);
    context.fillStyle = theme.faint;
    for (const { x, row } of labels) {
      context.fillRect(Math.round(x), ceiling(row), 1, area.top - ceiling(row));
    }
    for (const { label, start, width, row } of labels) {
      context.clearRect(start - 1, ceiling(row), width + 2, ROW_HEIGHT);
      text(context, label, start, ceiling(row) + ROW_HEIGHT / 2, "left", theme.ink);
    }
  }

  /** Each label takes the lowest row with room for it, the latest first. */
  placeLabels(context, plot) {
    const { from, to } = this.span();
    const across = plot.width - MARGINS.left - MARGINS.right;
    const free = Array(LABEL_ROWS).fill(plot.width);
    const placed = [];
    for (const { seconds, label } of this.marks.toReversed()) {
      const x = MARGINS.left + (across * (seconds - from)) / (to - from);
      const { width } = context.measureText(label);
      const start = x + 4 + width <= plot.width ? x + 4 : Math.max(0, x - 4 - width);
      const row = free.findIndex((end) => start + width <= end);
      if (row < 0 || seconds < from) continue;
      placed.push({ label, x, start, width, row });
      free[row] = Math.min(start, x) - 4;
    }
    return placed;
  }

  paintEach(context, plot, key) {
    const pick = (user) => user[key];
    const area = this.frame(plot, fromZero(this.readings.flatMap(({ users }) => users.map(pick))));
    this.paintUsers(context, area, pick);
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

  /** The seconds that the charts cover. */
  span() {
    const from = this.readings[0].seconds;
    return { from, to: Math.max(from + SHORTEST_SPAN, this.readings.at(-1).seconds) };
  }

  frame(plot, up, top) {
    const { from, to } = this.span();
    const across = { from, to, ticks: ticks(from, to, Math.min(7, plot.width / 50), clock) };
    const area = axes(plot, across, { ...up, grid: true }, { ...MARGINS, top });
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
