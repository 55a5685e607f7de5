// One line of the trace. A line that holds a message opens into its fields.

import { STOP, h, report } from "./dom.js";
import { request } from "./server.js";
import { messageTree } from "./tree.js";

// By their tags (IEC 62056-5-3, clause 8), so that a line says what it is without a request.
const APDUS = {
  "05": "Read",
  "06": "Write",
  "0C": "Read response",
  "0D": "Write response",
  "0E": "ConfirmedServiceError",
  "0F": "DataNotification",
  16: "UnconfirmedWrite",
  18: "InformationReport",
  60: "AARQ",
  61: "AARE",
  62: "RLRQ",
  63: "RLRE",
  C0: "GET",
  C1: "SET",
  C2: "EventNotification",
  C3: "ACTION",
  C4: "GET response",
  C5: "SET response",
  C7: "ACTION response",
  D8: "ExceptionResponse",
  D9: "ACCESS",
  DA: "ACCESS response",
  E0: "General block",
};

function apduName({ wire = "", plain = "" }) {
  const inner = APDUS[plain.slice(0, 2)];
  return APDUS[wire.slice(0, 2)] ?? (inner ? `Ciphered ${inner}` : "");
}

/** What the filter searches. */
export function recordWords(record) {
  const { layer, event, text, wire = "", plain = "", data = "" } = record;
  return `${layer} ${event} ${apduName(record)} ${text} ${wire} ${plain} ${data}`;
}

export function recordLine(record) {
  if (record.notice) return h("p", { class: "notice" }, record.notice);
  const name = apduName(record);
  const kind = `record ${record.event === "drop" || record.layer === "fault" ? "warn" : ""}`;
  const cells = [
    h("span", { class: "time" }, `${record.time} s`),
    h("span", {}, record.layer),
    h("span", {}, record.event),
    h("span", { class: "text" }, name && h("strong", {}, `${name} `), record.text),
  ];
  if (!record.decodable) return h("div", { class: kind }, cells);

  const output = h("output");
  const summary = h("summary", { ...STOP, class: `stop ${kind}` }, cells);
  const element = h("details", {}, summary, output);
  let decoded = false;
  element.addEventListener("toggle", () => {
    if (!element.open || decoded) return;
    report(output, async () => {
      const { messages } = await request("POST", "decode", JSON.stringify(record));
      decoded = true;
      element.replaceChildren(summary, ...messages.map(messageTree));
      element.scrollIntoView({ block: "nearest" });
    });
  });
  return element;
}
