// A message as `plcmeter decode` shows it: offset, bytes, name and meaning of each field.

import { button, count, h } from "./dom.js";

// A profile's buffer has thousands of fields, so long lists come in portions.
const PORTION = 20;
const OPEN_FIELDS = 150;

function cells(field) {
  return [
    h("span", { class: "name" }, `${field.label} ${field.name}`.trim()),
    h("span", { class: "meaning" }, field.meaning),
    h("span", { class: "bytes" }, field.hex.replace(/\s/g, "").replace(/..(?!$)/g, "$& ")),
    h("span", { class: "offset" }, field.hex ? field.offset : ""),
  ];
}

/** `budget.left` is how many more fields are shown without being asked for. */
function branch(field, budget) {
  budget.left -= 1;
  if (!field.children.length) return h("div", { class: "field" }, cells(field));
  const element = h("details", {}, h("summary", { class: "field" }, cells(field)));
  const fill = (share) =>
    element.append(h("div", { class: "children" }, list(field.children, share)));
  element.open = budget.left > 0;
  if (element.open) fill(budget);
  else element.addEventListener("toggle", () => fill({ left: OPEN_FIELDS }), { once: true });
  return element;
}

function list(fields, budget, size = PORTION) {
  const shown = fields.slice(0, size).map((field) => branch(field, budget));
  const rest = fields.slice(size);
  if (!rest.length) return shown;
  const more = button(
    `${count(rest.length, "more field")}…`,
    () => {
      const next = list(rest, { left: OPEN_FIELDS }, 10 * PORTION);
      more.replaceWith(...next);
      next[0].querySelector("summary")?.focus();
    },
    { class: "quiet" },
  );
  return [...shown, more];
}

export function messageTree({ caption, problems, fields }) {
  return h(
    "div",
    { class: "tree" },
    caption ? h("p", { class: "muted" }, caption) : null,
    list(fields, { left: OPEN_FIELDS }),
    problems.map((problem) => h("p", { class: "refusal" }, problem)),
  );
}
