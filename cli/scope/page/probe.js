// One column of any stream, as a constellation, a trace and a spectrum.

import { byId, html, write } from "./dom.js";
import { fixed, unpack } from "./numbers.js";
import { Plot, axes, line, scatter, theme, ticks } from "./plot.js";
import { Spectrum } from "./spectrum.js";

export class Probe {
  /** `chosen(port)` is called whenever another output is probed. */
  constructor(ports, chosen) {
    this.widths = new Map(ports.map(({ name, width }) => [name, width]));
    this.chosen = chosen;
    [this.port, this.column] = [byId("port"), byId("column")];
    [this.points, this.trace] = [new Plot(byId("probe-points")), new Plot(byId("probe-trace"))];
    this.spectrum = new Spectrum();
    this.port.append(...ports.map(({ name }) => html("option", { value: name }, name)));
    this.port.addEventListener("change", () => this.choose(this.port.value));
    byId("probe").hidden = !ports.length;
  }

  choose(port) {
    if (this.port.disabled) return;
    const width = this.widths.get(port) ?? 0;
    this.port.value = port;
    Object.assign(this.column, { value: 0, max: width - 1, disabled: width < 2 });
    byId("probe-plots").hidden = byId("probe-spectra").hidden = !port;
    write(
      byId("probe-note"),
      port ? "no frame yet" : "click a stream of the graph to see its samples",
    );
    for (const plot of [this.points, this.trace]) plot.show(() => {});
    this.spectrum.clear();
    this.chosen(port);
  }

  /** What to ask the server for. */
  get query() {
    const port = this.port.value;
    const column = Math.min(this.widths.get(port) - 1, Math.floor(this.column.valueAsNumber) || 0);
    return port ? { port, column: Math.max(0, column) } : {};
  }

  freeze() {
    this.port.disabled = this.column.disabled = true;
  }

  update({ probe }) {
    if (probe?.port !== this.port.value) return;
    this.spectrum.update(probe);
    const samples = unpack(probe.samples, Float32Array);
    const count = samples.length / 2;
    const finite = samples.filter(Number.isFinite);
    const power = finite.reduce((sum, value) => sum + value * value, 0) / count;
    const level = power ? `mean power ${fixed(10 * Math.log10(power), 1)} dB` : "all zero";
    const faults = finite.length < samples.length ? "; some samples are not finite" : "";
    write(byId("probe-note"), `the start of the latest frame, ${level}${faults}`);
    write(byId("trace-note"), probe.complex ? "real in blue, imaginary in orange" : "");

    const peak = finite.reduce((most, value) => Math.max(most, Math.abs(value)), 0) || 1;
    const reach = 2 ** (Math.ceil(2 * Math.log2(1.05 * peak)) / 2);
    const amplitude = { from: -reach, to: reach, ticks: ticks(-reach, reach, 5), grid: true };
    const signed = probe.complex || finite.some((value) => value < 0);
    const up = signed ? amplitude : { ...amplitude, from: 0, ticks: ticks(0, reach, 5) };
    this.points.canvas.parentElement.hidden = !probe.complex;
    this.points.show((context, plot) => {
      const area = axes(plot, { ...amplitude, title: "real" }, amplitude, {
        left: 48,
        square: true,
      });
      context.globalAlpha = 0.7;
      scatter(context, samples, area, theme.accent, 2.5);
    });
    this.trace.show((context, plot) => {
      const to = Math.max(1, count - 1);
      const across = {
        from: 0,
        to,
        ticks: ticks(0, to, Math.min(to, plot.width / 70)),
        title: "vector",
      };
      const { x, y } = axes(plot, across, up, { left: 48 });
      const part = (offset) =>
        Array.from({ length: count }, (_, i) => [x(i), y(samples[2 * i + offset])]);
      if (probe.complex) line(context, part(1), theme.warm, 1);
      line(context, part(0), theme.accent, 1);
    });
  }
}
