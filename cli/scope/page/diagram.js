// The graph, with each block's throughput and load, and the same as a table.

import { byId, html, svg, write } from "./dom.js";
import { percent, prefixed } from "./numbers.js";

const [WIDTH, HEIGHT] = [124, 62];
const [COLUMN, ROW] = [164, 78];
const MARGIN = 10;
// Counters are up to 0.2 s old, so a shorter window would mostly show their jitter.
const WINDOW_SECONDS = 4;

export class Diagram {
  past = [];

  /** `choose(port)` is called for a click on a stream. */
  constructor({ boxes, edges }, choose) {
    const corners = place(boxes, edges);
    const bottom = Math.max(...corners.map(([, y]) => y)) + HEIGHT;
    this.edges = edges.map((edge) => drawEdge(edge, corners, bottom, choose));
    this.boxes = boxes.map((box, number) => drawBox(box, corners[number]));
    const picture = byId("diagram");
    picture.append(...[...this.edges, ...this.boxes].map(({ group }) => group));
    const { x, y, width, height } = picture.getBBox();
    const [across, down] = [width + 2 * MARGIN, height + 2 * MARGIN];
    picture.setAttribute("viewBox", `${x - MARGIN} ${y - MARGIN} ${across} ${down}`);
    // It shrinks to fit while its text stays readable, and scrolls from there on.
    Object.assign(picture.style, { maxWidth: `${across}px`, minWidth: `${0.72 * across}px` });
    for (const { name, kind } of this.boxes) [name, kind].forEach(shorten);
    byId("listing").addEventListener("toggle", () => this.list());
  }

  highlight(chosen) {
    for (const { group, port } of this.edges) group.classList.toggle("chosen", port === chosen);
  }

  /** Show the last few seconds, or with `whole` the whole run. Returns the loads by block. */
  update(state, whole) {
    this.past.push({ seconds: state.seconds, blocks: state.blocks });
    while (this.past[1]?.seconds < state.seconds - WINDOW_SECONDS) this.past.shift();
    const young = state.seconds - this.past[0].seconds < WINDOW_SECONDS / 2;
    const loads = (this.loads = measure(state, whole || young ? null : this.past[0]));
    const greatest = Math.max(...[...loads.values()].map(({ busy }) => busy));
    for (const { group, members, speed, share, bar } of this.boxes) {
      const busiest = members
        .map((name) => loads.get(name))
        .reduce((a, b) => (b.busy > a.busy ? b : a));
      write(speed, busiest.frames ? `${prefixed(busiest.speed)}/s`.replace(" /", "/") : "");
      write(share, percent(busiest.busy));
      bar.setAttribute("width", Math.round((WIDTH - 16) * busiest.busy));
      group.classList.toggle("busiest", busiest.busy === greatest);
    }
    this.list();
    return loads;
  }

  list() {
    if (!byId("listing").open || !this.loads) return;
    const rows = [...this.loads].map(([name, load]) => {
      const speed = `${prefixed(load.speed)}${load.streams ? "vectors" : "epochs"}/s`;
      const cells = [
        name,
        load.node,
        load.frames,
        speed,
        percent(load.busy),
        load.queue_depth,
        load.dropped,
      ];
      return html("tr", {}, ...cells.map((cell) => html("td", {}, cell.toLocaleString("en"))));
    });
    byId("blocks").replaceChildren(...rows);
  }
}

/** Each block's speed and busy share since an earlier state, or since the start. */
function measure(now, earlier) {
  const seconds = now.seconds - (earlier?.seconds ?? 0) || Infinity;
  const loads = Object.entries(now.blocks).map(([name, block]) => {
    const rate = (key) => Math.max(0, block[key] - (earlier?.blocks[name][key] ?? 0)) / seconds;
    const streams = block.vectors > 0;
    const busy = Math.min(1, rate("busy_seconds"));
    return [name, { ...block, streams, busy, speed: rate(streams ? "vectors" : "frames") }];
  });
  return new Map(loads);
}

/** Each box's top left corner. Those without streams stand one row above the highest. */
function place(boxes, edges) {
  const streaming = new Set(
    edges.flatMap((edge) => (edge.width ? [edge.source, edge.target] : [])),
  );
  const top = Math.min(0, ...[...streaming].map((number) => boxes[number].place[1]));
  const last = Math.max(0, ...[...streaming].map((number) => boxes[number].place[0]));
  const above = boxes.length - streaming.size;
  const spread = (column) => last / 2 + (column - (above - 1) / 2) * (last >= 2 * above ? 2 : 1);
  return boxes.map(({ place: [column, row] }, number) =>
    streaming.has(number)
      ? [column * COLUMN, row * ROW]
      : [spread(column) * COLUMN, (top - 1.6) * ROW],
  );
}

function drawBox({ label, members, type, parts }, [x, y]) {
  const stacked = members.length > 1;
  const outline = (shift) =>
    svg("rect", { class: "box", x: shift, y: shift, width: WIDTH, height: HEIGHT, rx: 7 });
  const name = svg("text", { class: "name", x: 8, y: 17 }, label);
  const kind = svg(
    "text",
    { class: "kind", x: 8, y: 31 },
    parts.length > 1 ? `${parts.length} blocks in one` : type,
  );
  const speed = svg("text", { x: 8, y: 47 });
  const share = svg("text", { class: "end", x: WIDTH - 8, y: 47 });
  const track = { x: 8, y: 52, height: 4, rx: 2 };
  const bar = svg("rect", { class: "load", ...track, width: 0 });
  const about = stacked ? `${members.join(", ")}; the busiest is shown` : parts.join(", ");
  const group = svg(
    "g",
    { transform: `translate(${x} ${y})` },
    svg("title", {}, `${type}: ${about}`),
    ...(stacked ? [5, 2.5, 0] : [0]).map(outline),
    svg("rect", { class: "track", ...track, width: WIDTH - 16 }),
    ...[name, kind, speed, share, bar],
  );
  return { group, members, name, kind, speed, share, bar };
}

function shorten(label) {
  const letters = [...label.textContent];
  while (label.getComputedTextLength() > WIDTH - 14 && letters.pop()) {
    label.textContent = `${letters.join("")}…`;
  }
}

function drawEdge({ source, target, port, width, count }, corners, bottom, choose) {
  const { path, end, angle, middle } = route(corners[source], corners[target], width, bottom);
  const group = svg(
    "g",
    { class: width ? "stream" : "message" },
    svg("path", { class: "wire", d: path }),
    svg("path", {
      class: "head",
      d: "M0 0l-7 -3.5v7z",
      transform: `translate(${end}) rotate(${angle})`,
    }),
  );
  if (width) {
    const label = count > 1 ? `${count}×${width}` : String(width);
    group.append(
      svg("title", {}, `${port}, ${width} wide: click to probe it`),
      svg("path", { class: "target", d: path }),
      svg("text", { class: "width", x: middle[0], y: middle[1] - 7 }, label),
    );
    group.addEventListener("click", () => choose(port));
  }
  return { group, port };
}

/** Straight on to the next column, round underneath to one further off, or to another row. */
function route([x0, y0], [x1, y1], isStream, bottom) {
  const [from, to] = [x0 + WIDTH, x1];
  if (x1 > x0 && (isStream ? x1 - x0 === COLUMN : y0 === y1 && x1 - x0 <= 2 * COLUMN)) {
    const [a, b, half] = [y0 + HEIGHT / 2, y1 + HEIGHT / 2, (from + to) / 2];
    const path = `M${from} ${a}C${half} ${a} ${half - 6} ${b} ${to - 6} ${b}`;
    return { path, end: [to, b], angle: 0, middle: [half, a === b ? a : (a + b) / 2 + 11] };
  }
  if (isStream) {
    const [a, b, lane] = [y0 + HEIGHT - 12, y1 + HEIGHT - 12, bottom + 22];
    const path = `M${from} ${a}h6q6 0 6 6V${lane - 6}q0 6 6 6H${to - 24}q6 0 6 -6V${b + 6}q0 -6 6 -6h6`;
    return { path, end: [to, b], angle: 0, middle: [(from + to) / 2, lane] };
  }
  // Messages leave and arrive a little towards each other, which keeps a bundle apart.
  const lean = Math.max(-45, Math.min(45, (x1 - x0) / 14));
  const [start, stop] = [x0 + WIDTH / 2 + lean, x1 + WIDTH / 2 - lean];
  const [a, b] = [y0 + (y1 > y0 ? HEIGHT : 0), y1 + (y1 < y0 ? HEIGHT : 0)];
  const [out, into] = [y1 > y0 ? 1 : -1, y1 < y0 ? -1 : 1];
  const path = `M${start} ${a}C${start} ${a + 40 * out} ${stop} ${b - 48 * into} ${stop} ${b - 6 * into}`;
  return { path, end: [stop, b], angle: 90 * into };
}
