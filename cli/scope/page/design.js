// The latest design: beam patterns, phase codes, and the channel before and after BD.

import { byId, write } from "./dom.js";
import { MAGNITUDE, PHASE, heatmap } from "./heatmap.js";
import { fixed, short, unpack } from "./numbers.js";
import { Plot, axes, colour, ticks } from "./plot.js";

export class Design {
  constructor(link) {
    this.link = link;
    const names = ["bs-beams", "ms-beams", "codes", "before", "after"];
    this.plots = Object.fromEntries(names.map((name) => [name, new Plot(byId(name))]));
    byId("design").style.setProperty("--users", link.shown);
    byId("design").hidden = false;
    byId("design").parentElement.classList.toggle("few", link.users <= 2);
    byId("codes").parentElement.hidden = link.digital;
  }

  update({ design }) {
    if (!design) return;
    const { plots, link } = this;
    for (const [side, product] of [
      ["bs", "F·B"],
      ["ms", "W·M"],
    ]) {
      const beams = design[`${side}_beams`];
      const name =
        product +
        (design.realized ? " as realized" : "") +
        (beams.planar ? ", best elevation" : "");
      const span = [beams.range_db, 0]
        .map((below) => short(Math.round(beams.peak_db) - below))
        .join(" to ");
      write(byId(`${side}-note`), `${name}, ${span} dB`);
      plots[`${side}-beams`].show((context, plot) => paintBeams(context, plot, beams));
    }
    const { codes } = design;
    if (codes) {
      write(
        byId("codes-note"),
        `of the BS array, ${codes.bits ? `${codes.bits}-bit` : "continuous"}`,
      );
      plots.codes.show((_, plot) => paintCodes(plot, codes));
    }
    const input = link.digital ? "antenna" : "chain";
    plots.before.show((context, plot) => paintChannel(context, plot, design.before, input, link));
    plots.after.show((context, plot) => paintChannel(context, plot, design.after, "stream", link));
  }
}

/** An axis with a row for each user, the first on top. */
function userAxis(users, height) {
  const every = Math.ceil((13 * users) / (height - 44));
  const rows = Array.from({ length: users }, (_, user) => [user + 0.5, user, colour(user)]);
  return { from: users, to: 0, ticks: rows.filter((_, user) => user % every === 0), title: "user" };
}

const whole = (count, most) =>
  ticks(0, Math.max(1, count - 1), most)
    .filter(([value]) => Number.isInteger(value) && value < count)
    .map(([value, label]) => [value + 0.5, label]);

/** A lane for each user, since patterns laid over each other cannot be told apart. */
function paintBeams(context, plot, beams) {
  const [users, angles] = beams.shape;
  const gains = unpack(beams);
  const degrees = [-90, -60, -30, 0, 30, 60, 90].map((angle) => [angle, `${short(angle)}°`]);
  const across = { from: -90, to: 90, ticks: degrees, title: "azimuth", grid: true };
  const area = axes(plot, across, userAxis(users, plot.height));
  const lane = (0.92 * area.height) / users;
  // One bar for each pixel, as high as the highest gain in it: narrow beams are never lost.
  const bars = Math.round(area.width * devicePixelRatio);
  const [width, step] = [area.width / bars, (angles - 1) / bars];
  for (let user = 0; user < users; user++) {
    const own = gains.subarray(user * angles, (user + 1) * angles);
    const floor = Math.round(area.y(user + 1));
    context.fillStyle = colour(user, 0.35);
    context.fillRect(area.left, floor, area.width, 1);
    context.fillStyle = colour(user);
    for (let bar = 0; bar < bars; bar++) {
      const at = (bar + 0.5) * step;
      const before = Math.floor(at);
      let gain = own[before] + (at - before) * (own[before + 1] - own[before]);
      for (let i = Math.ceil(bar * step); i < (bar + 1) * step; i++) gain = Math.max(gain, own[i]);
      if (gain) context.fillRect(area.left + bar * width, floor, width, (-lane * gain) / 255);
    }
  }
}

function paintCodes(plot, codes) {
  const [chains, antennas] = codes.shape;
  const values = unpack(codes, Int16Array);
  const states = 2 ** codes.kept;
  const exact = codes.bits === codes.kept;
  const across = { from: 0, to: antennas, ticks: whole(antennas, 6), title: "BS antenna" };
  const up = { from: chains, to: 0, ticks: whole(chains, 8), title: "BS chain" };
  heatmap(plot, axes(plot, across, up, { left: 38, right: 50 }), codes.shape, {
    palette: PHASE,
    level: (index) => (values[index] < 0 ? null : Math.floor((256 * values[index]) / states)),
    steps: Math.min(256, states),
    ends: exact ? ["0", String(states - 1)] : ["0°", "360°"],
    describe(chain, antenna) {
      const code = values[chain * antennas + antenna];
      const phase = `${exact ? `code ${code}, ` : ""}${short((360 * code) / states)}°`;
      return `antenna ${antenna}, chain ${chain}: ${code < 0 ? "no shifter" : phase}`;
    },
  });
}

function paintChannel(context, plot, matrix, input, { shown, users }) {
  const columns = matrix.shape[1];
  const levels = unpack(matrix);
  const across = { from: 0, to: columns, ticks: whole(columns, 4), title: `BS ${input}` };
  const area = axes(plot, across, userAxis(shown, plot.height), {
    right: 46,
    square: input !== "antenna",
  });
  heatmap(plot, area, matrix.shape, {
    palette: MAGNITUDE,
    level: (index) => levels[index],
    steps: 256,
    ends: [short(-matrix.range_db), "0"],
    describe(row, column) {
      const level = levels[row * columns + column];
      const below = fixed(matrix.range_db * (1 - level / 255), 1);
      return `row ${row}, ${input} ${column}: ${below} dB${level ? "" : " or more"} below the peak`;
    },
  });
  // Outline what each user is meant to hear. Antennas belong to no user.
  const owners = input === "stream" ? shown : users;
  if (input === "antenna" || columns % owners || shown > 16) return;
  context.lineWidth = 1.5;
  for (let user = 0; user < shown; user++) {
    context.strokeStyle = colour(user);
    const [width, height] = [area.width / owners, area.height / shown];
    context.strokeRect(area.left + user * width, area.y(user), width, height);
  }
}
