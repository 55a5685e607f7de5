// Building and updating elements. A string only ever becomes a text node, never markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value === true) element.setAttribute(name, "");
    else if (value !== false && value != null) element.setAttribute(name, value);
  }
  element.append(...children.flat().filter((child) => child != null && child !== false));
  return element;
}

export function h(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export function button(text, onclick, attributes = {}) {
  return h("button", { type: "button", onclick, ...attributes }, text);
}

export function field(label, control) {
  return h("label", {}, h("span", {}, label), control);
}

export function input(attributes = {}) {
  return h("input", { autocomplete: "off", spellcheck: "false", ...attributes });
}

/** `pairs` are [value, text]. The choice stays, if it is still among them. */
export function setOptions(select, pairs) {
  const shown = [...select.options].map((option) => [option.value, option.textContent]);
  if (String(shown) === String(pairs)) return select;
  const chosen = select.value;
  select.replaceChildren(
    ...pairs.map(([value, text]) => h("option", { value, selected: `${value}` === chosen }, text)),
  );
  return select;
}

/** Leaves an unchanged text alone, so that a selection in it lasts. */
export function setText(element, text) {
  if (element.textContent !== `${text}`) element.textContent = text;
}

/** Makes `elements` the children. Those that stay are not moved, and so keep the focus. */
export function setChildren(parent, elements) {
  const wanted = new Set(elements);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  let next = parent.firstElementChild;
  for (const element of elements) {
    if (element === next) next = next.nextElementSibling;
    else parent.insertBefore(element, next);
  }
}

export function count(number, noun) {
  return `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
}

/** Whether a text has every word of the search, in any case. */
export function matches(text, search) {
  const lower = text.toLowerCase();
  return search
    .toLowerCase()
    .split(/\s+/)
    .every((word) => lower.includes(word));
}

/** Runs `action`, and puts the text that it returns, or the server's refusal, in `output`. */
export async function report(output, action) {
  output.textContent = "";
  try {
    output.textContent = (await action()) ?? "";
    output.className = "done";
  } catch (error) {
    output.textContent = error.message;
    output.className = "refusal";
  }
}

/** A form whose outcome stands below it. It cannot be sent again while it waits. */
export function form(action, ...children) {
  const output = h("output");
  let busy = false;
  async function onsubmit(event) {
    event.preventDefault();
    if (busy) return;
    busy = true;
    await report(output, action);
    busy = false;
  }
  return h("form", { onsubmit }, h("div", { class: "fields" }, ...children), output);
}

/**
 * Makes a long list one stop for Tab, with the arrow keys moving among its `.stop` elements.
 * Call the result after the list has changed.
 */
export function arrowKeys(list) {
  let current = null;
  const stops = () => [...list.querySelectorAll(".stop")];
  function choose(stop) {
    current?.setAttribute("tabindex", -1);
    stop?.setAttribute("tabindex", 0);
    current = stop;
  }
  list.addEventListener("focusin", ({ target }) => target.matches(".stop") && choose(target));
  list.addEventListener("keydown", (event) => {
    if (event.target !== current) return;
    const all = stops();
    const at = all.indexOf(current);
    const to = { ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: all.length - 1 }[event.key];
    if (to === undefined) return;
    event.preventDefault();
    all[to]?.focus();
  });
  return () => list.contains(current) || choose(list.querySelector(".stop"));
}

export const STOP = { class: "stop", tabindex: -1 };
