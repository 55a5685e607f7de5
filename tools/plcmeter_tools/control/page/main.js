// Shows the view and the meter that the address names, as in #meter=3&view=faults.

import { actionsView } from "./actions.js";
import { takeToken } from "./connection.js";
import { h, setChildren, setText } from "./dom.js";
import { faultsView } from "./faults.js";
import { macAddress, metersView, ports } from "./meters.js";
import { objectsView } from "./objects.js";
import { profilesView } from "./profiles.js";
import { Refusal, get, poll, server } from "./server.js";
import { traceView } from "./trace.js";

const VIEWS = {
  objects: objectsView,
  profiles: profilesView,
  faults: faultsView,
  actions: actionsView,
};

// The header: a label, and its text for a meter, if it has one.
const FACTS = [
  ["Meter", (meter) => meter.name],
  ["Clock", (meter) => meter.time],
  ["Ports", ports],
  [
    "Line",
    ({ line }) =>
      line && line.state + (line.registered ? `, MAC ${macAddress(line.address)}` : ""),
  ],
  ["Associations", (meter) => `${meter.associations}`],
  ["Faults on", (meter) => meter.faults],
].map(([label, text]) => {
  const value = h("dd");
  return { text, value, element: h("div", { "data-fact": label }, h("dt", {}, label), value) };
});

const problem = document.getElementById("problem");

let fleet = null; // what the server runs: {run, size, onALine, view}
let chosen = null; // the meter: {number, path, views, trace}
let polling = new AbortController();

function showStatus(meter) {
  const facts = FACTS.filter(({ text }) => text(meter));
  for (const { text, value } of facts) setText(value, text(meter));
  setChildren(
    document.getElementById("status"),
    facts.map(({ element }) => element),
  );
  document.title = `${meter.name} · plcmeter`;
}

function showProblem(error) {
  problem.hidden = !(error instanceof Refusal);
  setText(problem, error?.message ?? "");
  if (error && error.constructor !== Error && problem.hidden) reportError(error); // a bug
}

function noticeRestart(run) {
  if (run === fleet.run) return;
  fleet.run = run;
  connect();
}

function choose(number) {
  if (chosen?.number === number) return;
  chosen?.trace.stop();
  const path = `meters/${number}`;
  const trace = traceView(path, noticeRestart);
  chosen = { number, path, views: {}, trace };
  document.getElementById("trace").replaceChildren(trace.element);
}

function restartPolling() {
  polling.abort();
  polling = new AbortController();
  return polling.signal;
}

function route() {
  takeToken();
  if (!fleet) return;
  const place = new URLSearchParams(location.hash.slice(1));
  const number = Number(place.get("meter"));
  choose(Number.isInteger(number) && number >= 1 && number <= fleet.size ? number : 1);

  const many = fleet.size > 1 || fleet.onALine;
  const names = [...(many ? ["meters"] : []), ...Object.keys(VIEWS), "trace"];
  const name = names.includes(place.get("view")) ? place.get("view") : names[0];
  document.body.dataset.view = name;
  for (const link of document.querySelectorAll("nav a")) {
    link.hash = `${many ? `meter=${chosen.number}&` : ""}view=${link.dataset.view}`;
    link.hidden = !names.includes(link.dataset.view);
    link.ariaCurrent = link.dataset.view === name ? "page" : null;
  }

  // A view is kept while another is shown, and so is an edit in it. A wide window always has the
  // trace, and puts the objects beside it.
  const beside = name === "trace" ? "objects" : name;
  const view =
    name === "meters" ? fleet.view : (chosen.views[beside] ??= VIEWS[beside](chosen.path));
  setChildren(document.getElementById("view"), [view.element]);
  const signal = restartPolling();
  poll(view.refresh, signal, showProblem);
  poll(async () => {
    const meter = await get(chosen.path);
    if (!signal.aborted) showStatus(meter);
  }, signal);
}

/** Learns what the server runs. It may be something else each time that it comes back. */
function connect() {
  const signal = restartPolling();
  poll(
    async () => {
      const { run, meters } = await get("meters");
      if (signal.aborted) return;
      const onALine = Boolean(meters[0].line);
      const view =
        fleet?.onALine === onALine ? fleet.view : metersView(onALine, () => chosen.number);
      fleet = { run, size: meters.length, onALine, view };
      route();
    },
    signal,
    showProblem,
  );
}

addEventListener("hashchange", route);
addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target.matches("input, textarea, select")) return;
  const filters = [...document.querySelectorAll("[type=search]")].filter(
    (box) => box.offsetParent,
  );
  event.preventDefault();
  (event.target.closest("#trace") ? filters.at(-1) : filters[0])?.focus();
});
server.addEventListener("state", ({ detail }) => detail === "online" && connect());
takeToken();
connect();
