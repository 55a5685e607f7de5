// The form that sets one attribute. Values are written as in the configuration.

import { button, field, form, h, input, setOptions } from "./dom.js";
import { change } from "./server.js";

const ONE_LINE = 60;

// How what is typed becomes JSON. Typed JSON is sent as it is, so 64-bit numbers stay whole.
const NOTATIONS = {
  plain: (typed) => JSON.stringify(typed),
  text: (typed) => JSON.stringify({ text: typed }),
  json(typed) {
    try {
      JSON.parse(typed);
      return typed;
    } catch {
      return JSON.stringify(typed); // such as 0x3C; the server says if it makes no sense
    }
  },
};

/** The notation that suits a value, and the value in it. */
function written({ value = "", type, secret }) {
  const fitsALine = (text) => typeof text === "string" && !/\p{C}/u.test(text);
  if (fitsALine(value?.text)) return ["text", value.text];
  if (value === "" && ((secret && !type) || type === "octet-string")) return ["text", ""];
  if (fitsALine(value)) return ["plain", value];
  return ["json", JSON.stringify(value)];
}

function hint(attribute) {
  if (attribute.secret) return "A secret can be set, but not read.";
  if (!("scaled" in attribute)) return attribute.type;
  if (attribute.scaled === attribute.value)
    return `${attribute.type} ${attribute.unit && `in ${attribute.unit}`}`;
  return `${attribute.type}, before scaling unless you add the unit: ${attribute.value} is ${attribute.text}`;
}

export function createEditor(path, attribute, close) {
  const [initial, text] = written(attribute);
  const common = { name: "value", class: "mono", spellcheck: "false" };
  const long = initial === "json" && text.length > ONE_LINE;
  const box = long ? h("textarea", { ...common, rows: 4 }) : input(common);
  box.value = text;

  const notation = setOptions(h("select"), [
    ["text", "Text"],
    ["plain", "Hex"],
    ["json", "JSON"],
  ]);
  notation.value = initial;

  // A time or an OBIS code is an octet-string too, but has a notation of its own.
  const isBytes =
    initial === "text" || (attribute.type === "octet-string" && /^[\dA-F]*$/.test(text));

  async function save() {
    // As JSON, 230.0 would be 230. As it is typed, the server can ask for its unit.
    const decimal = "scaled" in attribute && /^[-+]?\d*\.\d*$/.test(box.value.trim());
    const json = NOTATIONS[decimal ? "plain" : notation.value](box.value);
    await change("PUT", path, `{"value": ${json}}`);
    close();
  }

  const element = form(
    save,
    field(`New ${attribute.name}`, box),
    isBytes && field("Written as", notation),
    h("button", { class: "primary" }, "Set"),
    button("Cancel", close),
  );
  element.append(h("p", { class: "muted" }, hint(attribute)));
  element.addEventListener("keydown", (event) => {
    if (event.key === "Escape") close();
    if (event.key === "Enter" && long && !event.shiftKey) {
      event.preventDefault();
      element.requestSubmit();
    }
  });
  return element;
}
