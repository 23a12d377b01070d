// The controls. Each shows the value in force, and goes back to it if a change is refused.

import { byId, html, write } from "./dom.js";
import { hue } from "./plot.js";

export class Controls {
  /** `change(values)` sends new values, and rejects with the reason if they are refused. */
  constructor({ controls, leader }, change) {
    this.controls = controls.map((control) => new Control(control, change));
    const none = leader
      ? `Only the first node, ${leader}, takes changes.`
      : "This graph has no live parameters.";
    byId("controls").append(
      ...(controls.length ? this.controls.map(({ node }) => node) : [html("small", {}, none)]),
    );
  }

  /** Take in the latest values, whoever set them. Returns a label for each that has just begun to hold. */
  update({ values, pending = {} }) {
    return this.controls.flatMap((control) =>
      control.update(values[control.about.key], pending[control.about.key]),
    );
  }
}

class Control {
  constructor(about, change) {
    this.about = about;
    this.refusal = html("p", { class: "refusal", role: "alert", hidden: "" });
    // Changes go in turn, so that the last one made is the one that holds.
    let queue = Promise.resolve();
    const send = (value) => (queue = queue.then(() => this.send(change, value)));
    this.input = INPUTS[about.kind](about, send);
    this.note = html("small");
    const label = html("span", {}, about.label, " ", this.note);
    const attributes = {
      class: "control",
      role: "group",
      "aria-label": about.label,
      title: about.help,
    };
    this.node = html("div", attributes, label, ...this.input.nodes, this.refusal);
  }

  async send(change, value) {
    try {
      await change({ [this.about.key]: value });
      this.accepted = { value };
      this.refusal.hidden = true;
    } catch (error) {
      write(this.refusal, error.message);
      this.refusal.hidden = false;
      this.input.set((this.accepted ?? this).value);
    }
  }

  update(value, epochsLeft) {
    const { label, options, kind, unit = "" } = this.about;
    const now = JSON.stringify(value);
    if (now !== this.seen) {
      Object.assign(this, { value, seen: now, accepted: null });
      this.input.set(value);
    }
    write(this.note, epochsLeft ? `in ${epochsLeft} epoch${epochsLeft > 1 ? "s" : ""}` : unit);
    this.note.classList.toggle("pending", Boolean(epochsLeft));
    if (epochsLeft || now === this.holding) return [];
    const before = this.holding;
    this.holding = now;
    const shown = options?.find((option) => option.value === value)?.label ?? now;
    return before === undefined ? [] : [kind === "weights" ? label : `${label} ${shown}`];
  }
}

// Each makes {nodes, set(value)}, and calls `send` with what the user enters.
const INPUTS = {
  choice({ key, options }, send) {
    const buttons = options.map(({ value }) => {
      const button = html("input", { type: "radio", name: key });
      button.addEventListener("change", () => send(value));
      return button;
    });
    const labels = options.map(({ label }, index) => html("label", {}, buttons[index], label));
    return {
      nodes: [html("div", { class: "choices" }, ...labels)],
      set: (value) =>
        buttons.forEach((button, index) => (button.checked = options[index].value === value)),
    };
  },

  number({ label, slider }, send) {
    const field = html("input", { type: "number", step: "any", "aria-label": label });
    const nodes = [field];
    if (slider) nodes.push(html("input", { type: "range", ...slider, "aria-label": label }));
    const set = (value) => nodes.forEach((node) => (node.value = value));
    nodes[1]?.addEventListener("input", () => set(nodes[1].value));
    for (const node of nodes) {
      // An empty field goes as text, for the server to say what it should be.
      node.addEventListener("change", () => send(node.value && Number(node.value)));
    }
    return { nodes, set };
  },

  weights({ users, max }, send) {
    let weights = [];
    const rows = Array.from({ length: users }, (_, user) => {
      const slider = html("input", {
        type: "range",
        min: 0,
        max,
        step: 0.1,
        "aria-label": `User ${user}`,
      });
      const number = html("span", { class: "value" });
      const node = html("label", {}, String(user), slider, number);
      node.style.setProperty("--hue", hue(user));
      slider.addEventListener("input", () => write(number, slider.valueAsNumber.toFixed(1)));
      slider.addEventListener("change", () =>
        send((weights = weights.with(user, slider.valueAsNumber))),
      );
      return { node, slider, number };
    });
    function set(value) {
      weights = value ?? Array(users).fill(1);
      rows.forEach(({ slider, number }, user) => {
        slider.value = weights[user];
        write(number, weights[user].toFixed(1));
      });
    }
    return { nodes: [html("div", { class: "weights" }, ...rows.map(({ node }) => node))], set };
  },

  text({ label, verbatim }, send) {
    const field = html("input", { type: "text", spellcheck: false, "aria-label": label });
    field.addEventListener("change", () => send(verbatim ? field.value : parse(field.value)));
    return {
      nodes: [field],
      set: (value) => (field.value = typeof value === "string" ? value : JSON.stringify(value)),
    };
  },
};

/** JSON, or else a bare string, as with --set. */
function parse(text) {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}
