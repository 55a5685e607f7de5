// The meter's objects with their values. Each opens into its attributes.

import { STOP, button, h, setChildren, setText } from "./dom.js";
import { createEditor } from "./editor.js";
import { get, objectPath } from "./server.js";
import { createTable } from "./table.js";

const LOGICAL_NAME = 1;

export function objectsView(meter) {
  const table = createTable({
    noun: "object",
    columns: [["OBIS code", "code"], ["Name"], ["Class", "kind wide"], ["Value", "value"]],
    key: (object) => `${object.sap} ${object.obis} ${object.class_id}`,
    // Not the value: a row must not leave the filter while it is being edited.
    words: (object) =>
      `${object.obis} ${object.obis.replace(/[-:]/g, ".")} ${title(object)} ${object.class}`,
    row: (object) => objectRow(meter, object),
  });
  return {
    element: table.element,
    async refresh() {
      table.show((await get(`${meter}/objects`)).objects);
      for (const row of table.rows()) await row.refresh();
    },
  };
}

export function title(object) {
  return (object.name || object.class) + (object.sap === 1 ? "" : ` (device ${object.sap})`);
}

function objectRow(meter, object) {
  const attributes = new Map();
  const opener = button(object.obis, null, { ...STOP, "aria-expanded": "false" });
  const value = h("td", { class: "value" });
  const list = h("div", { class: "attributes" });
  const about = h("p", { class: "muted" }, describe(object));
  const details = h(
    "tr",
    { class: "details", hidden: true },
    h("td", { colspan: 4 }, about, list),
  );
  const summary = h(
    "tr",
    { class: "opens", onclick: toggle },
    h("td", { class: "code" }, opener),
    h("td", {}, title(object)),
    h("td", { class: "muted wide" }, object.class),
    value,
  );

  function toggle({ target }) {
    const selecting = summary.contains(getSelection().anchorNode) && !getSelection().isCollapsed;
    if (selecting && target !== opener) return; // so that a value can be copied
    details.hidden = !details.hidden;
    opener.ariaExpanded = !details.hidden;
    refresh().catch(() => {}); // The view's next refresh reports it.
  }

  async function refresh() {
    if (details.hidden) return;
    const reply = await get(objectPath(meter, object));
    const shown = reply.attributes
      .filter((each) => each.attribute !== LOGICAL_NAME)
      .map((each) => {
        const number = each.attribute;
        if (!attributes.has(number)) {
          attributes.set(number, attributeRow(objectPath(meter, object, `/${number}`), each));
        }
        attributes.get(number).update(each);
        return attributes.get(number).element;
      });
    setChildren(list, shown);
  }

  return {
    element: h("tbody", {}, summary, details),
    update: (now) => setText(value, now.text),
    refresh,
  };
}

function describe(object) {
  const shortName = object.short_name?.toString(16).toUpperCase().padStart(4, "0");
  const named = shortName ? `, short name ${shortName}` : "";
  return `${object.class}: class ${object.class_id}, version ${object.version}${named}`;
}

function attributeRow(path, attribute) {
  let editor = null;
  const value = h("span", { class: "text" });
  const edit = button("Edit", open, { class: "quiet", "aria-label": `Edit ${attribute.name}` });
  const element = h(
    "div",
    { class: "attribute" },
    h("span", { class: "muted" }, attribute.attribute),
    h("span", {}, attribute.name),
    value,
    edit,
  );

  function open() {
    // The editor has its own copy of the value, which no refresh touches.
    editor ??= element.appendChild(createEditor(path, attribute, close));
    editor.elements.value.focus();
    editor.elements.value.select();
  }

  function close() {
    if (editor?.contains(document.activeElement)) edit.focus();
    editor?.remove();
    editor = null;
  }

  return {
    element,
    update(now) {
      attribute = now;
      setText(value, now.text);
      edit.hidden = !("value" in now || now.secret);
    },
  };
}
