// All the meters of a feeder or of `serve --count`, with their states.

import { STOP, h, setText } from "./dom.js";
import { get } from "./server.js";
import { createTable } from "./table.js";

export function macAddress(address) {
  return address.toString(16).toUpperCase().padStart(3, "0");
}

export function ports(meter) {
  return Object.entries(meter.ports)
    .map((pair) => pair.join(" "))
    .join(", ");
}

// Each column is its heading, its class, and its text for a meter.
const COUNTS = [
  ["Associations", "number wide", (meter) => meter.associations || ""],

  ["Faults", "number warn", (meter) => meter.faults || ""],
];
// On a line, every frame for another meter is a drop, so only these show them.
const SERVED = [
  ["Ports", "mono", ports],
  ["Drops", "number wide", (meter) => meter.dropped || ""],
  ...COUNTS,
];
const ON_A_LINE = [
  ["State", "state", ({ line }) => line.state],
  ["MAC", "mono", ({ line }) => (line.registered ? macAddress(line.address) : "")],
  ["Phase", "number wide", ({ line }) => line.phase],
  ["Hops", "number", ({ line }) => line.hops ?? ""],
  ["Repeats", "number wide", ({ line }) => (line.repeats ? "yes" : "")],
  ["Alarms", "number warn", ({ line }) => line.alarms.join(", ")],
  ...COUNTS,
];

/** `chosen()` is the number of the meter that the other views show. */
export function metersView(onALine, chosen) {
  const columns = onALine ? ON_A_LINE : SERVED;
  const totals = h("span", { class: "muted" });

  function row({ number }) {
    const link = h("a", { ...STOP, href: `#meter=${number}&view=objects` });
    const cells = columns.map(([, kind]) => h("td", { class: kind }));
    const line = h("tr", {}, h("td", { class: "muted wide" }, number), h("td", {}, link), cells);
    return {
      element: h("tbody", {}, line),
      update(meter) {
        setText(link, meter.name);
        columns.forEach(([, , text], index) => setText(cells[index], text(meter)));
        line.classList.toggle("chosen", number === chosen());
        line.classList.toggle("registered", Boolean(meter.line?.registered));
      },
    };
  }

  const table = createTable({
    noun: "meter",
    columns: [["No.", "wide"], ["Meter"], ...columns],
    key: (meter) => meter.number,
    words: (meter) =>
      [
        meter.name,
        meter.system_title,
        ...columns.map(([heading, , text]) => text(meter) && `${heading} ${text(meter)}`),
      ].join(" "),
    row,
    tools: [totals],
  });

  return {
    element: table.element,
    async refresh() {
      const { meters } = await get("meters");
      table.show(meters);
      const registered = meters.filter((meter) => meter.line?.registered).length;
      setText(totals, onALine ? `${registered} registered` : "");
    },
  };
}
