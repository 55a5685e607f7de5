// What can be made to happen to a meter, and who is associated with it.

import { field, form, h, input, setOptions } from "./dom.js";
import { title } from "./objects.js";
import { change, get } from "./server.js";

const PUSH_SETUP = 40;
const STEPS = [
  [1, "seconds"],
  [60, "minutes"],
  [3600, "hours"],
  [86400, "days"],
];

/** A number where one was typed. Anything else goes as text, for the server to judge. */
function typed(box) {
  const text = box.value.trim();
  return /^(-?\d+|0x[\da-f]+)$/i.test(text) ? Number(text) : text;
}

const submit = (text, kind) => h("button", { class: kind }, text);

function section(heading, explanation, ...children) {
  const about = h("div", {}, h("h2", {}, heading), h("p", { class: "muted" }, explanation));
  return h("section", { class: "action", "aria-label": heading }, about, h("div", {}, children));
}

export function actionsView(meter) {
  const post = (path, body) => change("POST", `${meter}/${path}`, body);

  const happenings = h("datalist", { id: "happenings" });
  const code = input({ list: "happenings", required: true, placeholder: "tamper, or 0 to 255" });
  async function raiseEvent() {
    await post("event", { code: typed(code) });
    return `Event ${typed(code)} was raised.`;
  }

  const descriptor = input({ required: true, class: "short", value: 1 });
  async function raiseAlarm() {
    await post("alarm", { descriptor: typed(descriptor) });
    return `Alarm ${typed(descriptor)} was raised.`;
  }

  const setup = h("select");
  async function push() {
    const { obis } = await post("push", setup.value ? { obis: setup.value } : {});
    return `${obis} was told to push. The trace shows where it went.`;
  }

  const time = input({ required: true, class: "mono time" });
  const amount = input({ required: true, type: "number", class: "short", value: 15 });
  const step = setOptions(h("select"), STEPS);
  step.value = 60;
  async function moveClock(body) {
    return `The clock was moved to ${(await post("clock", body)).time}.`;
  }

  const pass = input({ required: true, type: "number", min: 0, class: "short", value: 900 });
  async function wait() {
    await post("wait", { seconds: Number(pass.value) });
    return `${pass.value} s have passed.`;
  }

  const resetting = h("span");
  async function reset() {
    if (!confirm(`Reset this meter? ${resetting.textContent}`)) return "";
    await post("reset", {});
    return "The meter was reset.";
  }

  const clients = h("tbody");
  const headings = ["Client", "Device", "Role", "Authentication", "Open"];
  const head = h(
    "thead",
    {},
    h(
      "tr",
      {},
      headings.map((text) => h("th", { scope: "col" }, text)),
    ),
  );

  const element = h(
    "div",
    { class: "scroller padded" },
    section(
      "Event",
      "Logs it, with the counters, alarms and pushes that it is routed to.",
      form(raiseEvent, field("Code or name", code), happenings, submit("Raise event")),
    ),
    section(
      "Alarm",
      "Reports it on the power line until a concentrator clears it.",
      form(raiseAlarm, field("Descriptor", descriptor), submit("Raise alarm")),
    ),
    section(
      "Push",
      "Sends a DataNotification now.",
      form(push, field("Push setup", setup), submit("Push")),
    ),
    section(
      "Clock",
      "Moves its local time, as a client could.",
      form(() => moveClock({ time: time.value.trim() }), field("Time", time), submit("Set clock")),
      form(
        () => moveClock({ advance: amount.value * step.value }),
        field("Advance by", amount),
        field("Unit", step),
        submit("Advance"),
      ),
    ),
    section(
      "Time",
      "Lets it pass at once: energy is used, and timers run out.",
      form(wait, field("Seconds", pass), submit("Let pass")),
    ),
    section("Reset", resetting, form(reset, submit("Reset meter", "danger"))),
    section(
      "Associations",
      "Who may connect, and how many of each are connected.",
      h("table", { class: "plain" }, head, clients),
    ),
  );

  async function loadChoices() {
    const [status, { objects }, events] = await Promise.all(
      ["", "/objects", "/events"].map((path) => get(meter + path)),
    );
    time.value ||= status.time ?? "";
    resetting.textContent = status.keeps_state
      ? "It restarts from its stored state, and hangs up on its clients."
      : "It forgets every change, and hangs up on its clients.";
    const setups = objects.filter((object) => object.class_id === PUSH_SETUP);
    setOptions(
      setup,
      setups.map((object) => [object.obis, `${object.obis} ${title(object)}`]),
    );
    const names = Object.entries(events.happenings);
    happenings.replaceChildren(
      ...names.map(([value, codes]) => h("option", { value }, codes.join(", "))),
    );
  }

  return {
    element,
    async refresh(first) {
      if (first) await loadChoices();
      const { associations } = await get(`${meter}/associations`);
      clients.replaceChildren(
        ...associations.map(({ client, sap, role, authentication, open }) =>
          h(
            "tr",
            {},
            [client, sap, role, authentication, open].map((cell) => h("td", {}, cell)),
          ),
        ),
      );
    },
  };
}
