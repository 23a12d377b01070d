// Asks for a reading at a time, hands it to the views, and says how the run ended.

import { Band } from "./band.js";
import { Controls } from "./controls.js";
import { Design } from "./design.js";
import { Diagram } from "./diagram.js";
import { Direction } from "./direction.js";
import { byId, write } from "./dom.js";
import { History } from "./history.js";
import { clock } from "./numbers.js";
import { repaint } from "./plot.js";
import { Probe } from "./probe.js";
import { Users } from "./users.js";

const STATES = {
  running: "Running",
  stopping: "Stopping",
  finished: "Finished",
  stopped: "Stopped",
  failed: "Failed",
  lost: "No contact",
};
const RETRY_SECONDS = 1;

let ended = false;

async function ask(resource, body) {
  const post = {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  };
  const response = await fetch(resource, body && post);
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

class Page {
  constructor(setup) {
    const { link, name, ports } = (this.setup = setup);
    byId("page").hidden = false;
    write(byId("name"), name);
    this.controls = new Controls(setup, (values) => ask("change", values));
    this.history = link && new History(link);
    this.diagram = new Diagram(setup.diagram, (port) => {
      this.probe.choose(port);
      byId("probe").scrollIntoView({ block: "nearest" });
    });
    this.probe = new Probe(ports, (port) => this.diagram.highlight(port));
    this.probe.choose(link ? "" : (ports.at(-1)?.name ?? ""));
    this.views = [
      new Direction(),
      link && new Users(link),
      link?.wideband && new Band(),
      link?.has_design && new Design(link),
      this.probe,
    ].filter(Boolean);
  }

  /** Show a reading; with `whole`, that of the whole run. */
  update(state, whole = false) {
    write(byId("title"), state.title);
    write(byId("clock"), clock(state.seconds));
    const loads = this.diagram.update(state, whole);
    for (const label of this.controls.update(state)) this.history?.mark(this.seconds, label);
    if (state.all) {
      this.history.headline(state, loads.get(this.setup.link.sink).speed);
      if (!whole && state.seconds !== this.seconds) this.history.add(state);
    }
    for (const view of this.views) view.update(state);
    this.seconds = state.seconds;
  }

  async follow() {
    while (!ended) {
      // A hidden tab keeps up its charts, and asks for nothing else.
      const query = new URLSearchParams(document.hidden ? { brief: 1 } : this.probe.query);
      const state = await ask(`state?${query}`).catch(() => null);
      if (state && !ended) {
        // The controls stay disabled until this first reading has given them their values.
        if (this.seconds === undefined) enter("running");
        this.update(state);
      }
      await pause(state?.wait ?? RETRY_SECONDS);
    }
  }
}

function enter(state) {
  document.body.dataset.state = state;
  write(byId("status"), STATES[state]);
  document.title = `${STATES[state]} · ${byId("name").textContent} · hybd`;
  byId("stop").disabled = byId("controls").disabled = state !== "running";
}

function conclude({ outcome, reason, state }, page) {
  ended = true;
  if (state) page?.update(state, true);
  page?.probe.freeze();
  repaint();
  enter(outcome);
  const summary = state
    ? ` after ${state.seconds.toFixed(1)} s. The figures are now those of the whole run.`
    : ".";
  const notices = {
    finished: `The run finished${summary}`,
    stopped: `The run was stopped${summary}`,
    failed: `The run failed: ${reason}`,
    lost: "hybd no longer answers: it has exited or was killed, or the connection was cut.",
  };
  write(byId("notice"), notices[outcome]);
  byId("notice").hidden = false;
}

// First of all, since the process waits at its end only for the pages that have asked this.
const ending = ask("end").catch(() => ({ outcome: "lost" }));
const setup = await ask("setup").catch(() => null);
const page = setup && new Page(setup);
page?.follow();
byId("stop").addEventListener("click", () => {
  enter("stopping");
  ask("stop", {}).catch(() => ended || enter("running"));
});
conclude(await ending, page);
