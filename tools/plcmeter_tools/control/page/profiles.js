// A profile as plots, and its newest rows as a table.

import { formatNumber } from "./axes.js";
import { count, h, setChildren, setOptions, setText } from "./dom.js";
import { title } from "./objects.js";
import { createPlot } from "./plot.js";
import { columnName, groupSeries } from "./series.js";
import { get, objectPath } from "./server.js";

const PROFILE_GENERIC = 7;
const LOAD_PROFILE = "1-0:99.1.0.255";
const SPANS = [96, 192, 672, 3000, 10000];
const TABLE_ROWS = 100;

const keyOf = (object) => `${object.sap} ${object.obis}`;

export function profilesView(meter) {
  let profiles = [];
  let profile = null;
  let plots = new Map();

  const reload = () => load().catch(() => {}); // The view's next refresh reports it.
  const choice = h("select", { "aria-label": "Profile", onchange: reload });
  const span = h("select", { "aria-label": "Rows", onchange: reload });
  setOptions(
    span,
    SPANS.map((rows) => [rows, `Last ${count(rows, "row")}`]),
  ).value = 192;
  const perPeriod = h("input", { type: "checkbox", checked: true, onchange: draw });
  const perPeriodLabel = h("label", { class: "check", hidden: true }, perPeriod, "Per period");
  const held = h("span", { class: "muted range" });
  const figures = h("div");
  const table = h("table", { class: "plain rows", "aria-label": "Rows" });

  function drawPlots() {
    const groups = groupSeries(profile, perPeriod.checked);
    const before = plots;
    plots = new Map();
    for (const group of groups) {
      const key = JSON.stringify([group.unit, group.total, group.series.map(({ name }) => name)]);
      plots.set(key, before.get(key) ?? createPlot());
      plots.get(key).show(group);
    }
    setChildren(
      figures,
      [...plots.values()].map((plot) => plot.element),
    );
    perPeriodLabel.hidden = !groups.some((group) => group.total);
  }

  function drawTable() {
    const rows = profile.rows.slice(-TABLE_ROWS).reverse();
    const heading = (column) => columnName(column) + (column.unit ? ` (${column.unit})` : "");
    const caption = rows.length ? `The newest ${count(rows.length, "row")}` : "It has no rows.";
    table.replaceChildren(
      h("caption", { class: "muted" }, caption),
      h(
        "thead",
        {},
        h(
          "tr",
          {},
          profile.columns.map((column) =>
            h("th", { scope: "col", title: column.obis }, heading(column)),
          ),
        ),
      ),
      h(
        "tbody",
        {},
        rows.map((row) =>
          h(
            "tr",
            {},
            row.map((cell, i) => h("td", {}, cellText(cell, profile.columns[i]))),
          ),
        ),
      ),
    );
  }

  function draw() {
    setText(held, `It holds ${count(profile.entries, "row")}`);
    drawPlots();
    drawTable();
  }

  async function load() {
    const wanted = () => `${choice.value} ${span.value}`;
    const asked = wanted();
    const object = profiles.find((each) => keyOf(each) === choice.value);
    if (!object) return setText(held, "This meter has no profile.");
    const reply = await get(`${objectPath(meter, object, "/rows")}&last=${span.value}`);
    if (asked !== wanted() || JSON.stringify(reply) === JSON.stringify(profile)) return;
    profile = reply;
    draw();
  }

  return {
    element: h(
      "div",
      { class: "pane" },
      h("div", { class: "toolbar" }, choice, span, perPeriodLabel, held),
      h("div", { class: "scroller padded" }, figures, h("div", { class: "sideways" }, table)),
    ),
    async refresh(first) {
      if (first) {
        const { objects } = await get(`${meter}/objects`);
        profiles = objects.filter((object) => object.class_id === PROFILE_GENERIC);
        profiles.sort((a, b) => (b.obis === LOAD_PROFILE) - (a.obis === LOAD_PROFILE));
        setOptions(
          choice,
          profiles.map((each) => [keyOf(each), `${each.obis} ${title(each)}`]),
        );
      }
      await load();
    },
  };
}

function cellText(cell, column) {
  if (typeof cell === "number" && column?.unit) return formatNumber(cell);
  if (cell === null) return "–";
  return typeof cell === "object" ? (cell.text ?? JSON.stringify(cell)) : `${cell}`;
}
