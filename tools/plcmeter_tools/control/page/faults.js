// A switch for each fault and quirk, with its keys and how often it has fired.

import { STOP, button, field, form, h, input, report, setText } from "./dom.js";
import { KEYS, effect } from "./effects.js";
import { change, get } from "./server.js";
import { createTable } from "./table.js";

const NOT_KEYS = ["fault", "quirk", "seen", "fired"];

const nameOf = (entry) => entry.fault ?? entry.quirk;

export function faultsView(meter) {
  let catalogue = [];
  let entries = [];

  const all = h("input", { type: "checkbox", onchange: draw });
  const output = h("output");
  const clear = button("All off", () =>
    report(output, async () => void (await change("DELETE", `${meter}/faults`))),
  );
  const table = createTable({
    noun: "fault",
    columns: [["Fault or quirk", "fault"], ["Effect"], ["Fired", "fired"], ["", "more"]],
    key: (kind) => kind.name,
    words: (kind) => `${kind.sort} ${kind.name} ${effect(kind.name)}`,
    row: (kind) => faultRow(meter, kind),
    tools: [clear, h("label", { class: "check" }, all, "Show unavailable"), output],
  });

  function draw() {
    // A fault of the user's own is in no catalogue.
    const names = new Set(entries.map(nameOf));
    for (const kind of catalogue) names.delete(kind.name);
    catalogue.unshift(...[...names].map((name) => ({ name, sort: "fault", keys: {} })));
    const kinds = catalogue.map((kind) => ({
      ...kind,
      entries: entries.filter((entry) => nameOf(entry) === kind.name),
    }));
    table.show(kinds.filter((kind) => all.checked || !kind.problem || kind.entries.length));
  }

  return {
    element: table.element,
    async refresh(first) {
      if (first) {
        const { faults, quirks } = await get(`${meter}/faults/available`);
        const sorted = (kinds, sort) => kinds.map((kind) => ({ ...kind, sort }));
        catalogue = [...sorted(faults, "fault"), ...sorted(quirks, "quirk")];
      }
      entries = (await get(`${meter}/faults`)).faults;
      draw();
    },
  };
}

function keysOf(entry) {
  const keys = Object.entries(entry).filter(
    ([key, value]) => !NOT_KEYS.includes(key) && value !== null,
  );
  return keys.map((pair) => pair.join("=")).join(" ");
}

function firings({ fired, seen }) {
  return `${fired.toLocaleString("en")} of ${seen.toLocaleString("en")}`;
}

function faultRow(meter, { name, sort, keys }) {
  let on = false;
  let switching = false;
  const boxes = Object.entries(keys).map(([key, value]) =>
    input({ name: key, placeholder: value, class: key === "object" ? "mono" : "mono short" }),
  );

  async function add() {
    const given = boxes
      .filter((box) => box.value.trim())
      .map((box) => [box.name, box.value.trim()]);
    await change("POST", `${meter}/faults`, { [sort]: name, ...Object.fromEntries(given) });
    on = true;
  }

  async function remove() {
    await change("DELETE", `${meter}/faults/${encodeURIComponent(name)}`);
    on = false;
  }

  async function flip() {
    if (switching) return; // A double click must not add it twice.
    switching = true;
    await report(outcome, on ? remove : add);
    switching = false;
  }

  // The switch shows what the meter has, so it moves only once the server has agreed.
  const toggle = button(name, flip, { ...STOP, role: "switch" });
  const submit = h("button", { class: "primary" });
  const editor = form(
    add,
    boxes.map((box) => field(KEYS[box.name] ?? box.name, box)),
    submit,
  );
  const outcome = editor.querySelector("output");
  const fields = editor.querySelector(".fields");
  fields.hidden = true;

  function showKeys(open) {
    fields.hidden = !open;
    more.ariaExpanded = open;
    (open ? boxes[0] : toggle).focus();
  }

  const more = button("Keys", () => showKeys(fields.hidden), {
    class: "quiet",
    "aria-expanded": "false",
    "aria-label": `Keys of ${name}`,
    hidden: !boxes.length,
  });
  editor.addEventListener("keydown", (event) => event.key === "Escape" && showKeys(false));

  const note = h("div", { class: "note" });
  const fired = h("td", { class: "fired" });
  const element = h(
    "tbody",
    {},
    h(
      "tr",
      {},
      h("td", {}, toggle),
      h("td", {}, h("span", { class: "muted" }, effect(name)), note),
      fired,
      h("td", { class: "more" }, more),
    ),
    h("tr", { class: "keys" }, h("td", { colspan: 4 }, editor)),
  );

  return {
    element,
    update({ entries, problem }) {
      on = entries.length > 0;
      toggle.ariaChecked = on;
      element.classList.toggle("on", on);
      setText(submit, on ? "Add another" : "Switch on");
      setText(note, on ? entries.map(keysOf).join("\n") : (problem ?? ""));
      setText(fired, entries.map(firings).join("\n"));
    },
  };
}
