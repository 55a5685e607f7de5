// A live table with a filter and pages. A row is built once and then only updated.

import { arrowKeys, button, count, h, input, matches, setChildren, setText } from "./dom.js";

const PAGE = 150;

/**
 * `columns` are [heading, class]. Of an item, `key` gives its identity and `words` what the filter
 * searches. `row` builds its {element, update(item)}, of which the element is a tbody.
 */
export function createTable({ noun, columns, key, words, row, tools = [] }) {
  const rows = new Map();
  let items = [];
  let first = 0;

  const filter = input({
    type: "search",
    placeholder: `Filter ${noun}s`,
    "aria-label": `Filter ${noun}s`,
    oninput: () => turn(-first),
  });
  const range = h("span", { class: "muted range" });
  const back = button("‹", () => turn(-PAGE), { "aria-label": "Previous page" });
  const forward = button("›", () => turn(PAGE), { "aria-label": "Next page" });
  const headings = columns.map(([text, kind]) => h("th", { class: kind, scope: "col" }, text));
  const head = h("thead", {}, h("tr", {}, headings));
  const table = h("table", { class: `${noun}s`, "aria-label": `${noun}s` }, head);
  const scroller = h("div", { class: "scroller" }, table);
  const keepStop = arrowKeys(table);

  function turn(by) {
    first += by;
    draw();
    scroller.scrollTop = 0;
  }

  function draw() {
    const found = items.filter((item) => matches(words(item), filter.value));
    first = Math.max(0, Math.min(first, PAGE * (Math.ceil(found.length / PAGE) - 1)));
    const shown = found.slice(first, first + PAGE).map((item) => {
      if (!rows.has(key(item))) rows.set(key(item), row(item));
      const built = rows.get(key(item));
      built.update(item);
      return built.element;
    });
    setChildren(table, [head, ...shown]);
    keepStop();
    const paged = found.length > PAGE;
    const last = first + shown.length;
    setText(range, (paged ? `${first + 1}–${last} of ` : "") + count(found.length, noun));
    back.hidden = forward.hidden = !paged;
    back.ariaDisabled = first === 0;
    forward.ariaDisabled = last === found.length;
  }

  back.hidden = forward.hidden = true;
  const toolbar = h("div", { class: "toolbar" }, filter, tools, range, back, forward);
  return {
    element: h("div", { class: "pane" }, toolbar, scroller),
    show(next) {
      items = next;
      draw();
    },
    /** The rows that are on the page. */
    rows: () => [...rows.values()].filter((each) => each.element.parentNode),
  };
}
