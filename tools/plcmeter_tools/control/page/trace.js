// The trace of one meter. It follows the newest line until the reader scrolls or picks one.

import {
  arrowKeys,
  button,
  count,
  h,
  input,
  matches,
  setChildren,
  setOptions,
  setText,
} from "./dom.js";
import { recordLine, recordWords } from "./record.js";
import { request, server, sleep } from "./server.js";

const KEPT = 10_000; // records that the filter can search
const FOLLOWED = 100; // lines on the page while it follows
const HELD = 1000; // and while it does not
const WAIT_S = 20;
const REST_MS = 200;
const RETRY_MS = 1000;

const KINDS = {
  "All lines": () => true,
  Messages: (record) => record.decodable,
  "Drops and faults": (record) => record.event === "drop" || record.layer === "fault",
};

/** `onRun` is told which run of the server each reply came from. */
export function traceView(meter, onRun) {
  let records = [];
  let shown = [];
  let serial = 0;
  let following = true;
  let unseen = 0;
  let after = 0;
  let run = null;
  let reading = null;
  const lines = new WeakMap();

  const filter = input({
    type: "search",
    placeholder: "Filter the trace",
    "aria-label": "Filter the trace",
    oninput: follow,
  });
  const kind = h("select", { "aria-label": "Lines", onchange: follow });
  setOptions(
    kind,
    Object.keys(KINDS).map((name) => [name, name]),
  );
  const pause = button("Pause", () => (reading ? stop() : start()));
  const clear = button("Clear", () => {
    records = [];
    follow();
  });
  const earlier = button("Earlier lines", showEarlier, { class: "quiet", hidden: true });
  const empty = h("p", { class: "notice" });
  const list = h("div", { class: "records" });
  const scroller = h("div", { class: "scroller" }, earlier, list, empty);
  const follows = h("input", {
    type: "checkbox",
    onchange: () => (following ? hold() : follow()),
  });
  const behind = h("span", { class: "muted" });
  const keepStop = arrowKeys(list);

  function fits(record) {
    if (record.notice) return !filter.value;
    return (
      KINDS[kind.value](record) && (!filter.value || matches(recordWords(record), filter.value))
    );
  }

  const isEarlier = (record) => record.serial < shown[0].serial && fits(record);

  function draw() {
    for (const record of shown) if (!lines.has(record)) lines.set(record, recordLine(record));
    setChildren(
      list,
      shown.map((record) => lines.get(record)),
    );
    keepStop();
    empty.hidden = shown.length > 0;
    setText(
      empty,
      records.length ? "No line matches." : "What the meter receives and sends will appear here.",
    );
    earlier.hidden = shown.length < FOLLOWED || !records.some(isEarlier);
    follows.checked = following;
    setText(behind, unseen ? count(unseen, "new line") : "");
    pin();
  }

  function pin() {
    if (following) scroller.scrollTop = scroller.scrollHeight;
  }

  function follow() {
    following = true;
    unseen = 0;
    shown = records.filter(fits).slice(-FOLLOWED);
    draw();
  }

  function hold() {
    if (!following) return;
    following = false;
    draw();
  }

  function showEarlier() {
    following = false;
    const before = records.filter(isEarlier);
    const fromBottom = scroller.scrollHeight - scroller.scrollTop;
    shown = [...before.slice(-2 * FOLLOWED), ...shown];
    draw();

    scroller.scrollTop = scroller.scrollHeight - fromBottom;
  }

  function add(fresh) {
    for (const record of fresh) record.serial = serial++;
    records = [...records, ...fresh].slice(-KEPT);
    const found = fresh.filter(fits);
    if (following) {
      shown = [...shown, ...found].slice(-FOLLOWED);
    } else {
      shown.push(...found.slice(0, Math.max(0, HELD - shown.length)));
      unseen += found.length;
    }
    draw();
  }

  async function read(signal) {
    // A browser has six connections to a server, so tabs in the background must not hold them.
    const wait = document.hidden ? 0 : WAIT_S;
    const reply = await request("GET", `${meter}/trace?after=${after}&wait=${wait}`, null, signal);
    const restarted = run !== null && reply.run !== run;
    run = reply.run;
    after = restarted ? 0 : reply.next;
    if (restarted) add([{ notice: "The server has restarted." }]);
    else if (reply.lost)
      add([{ notice: `${count(reply.lost, "line")} passed unread.` }, ...reply.records]);
    else if (reply.records.length) add(reply.records);
    onRun(run);
  }

  async function start() {
    const { signal } = (reading = new AbortController());
    setText(pause, "Pause");
    while (!signal.aborted) {
      const answered = await read(signal).then(
        () => true,
        () => false,
      );
      await sleep(answered && !document.hidden ? REST_MS : RETRY_MS, [server, "state"]);
    }
  }

  function stop() {
    reading?.abort();
    reading = null;
    setText(pause, "Resume");
  }

  scroller.addEventListener("scroll", () => {
    if (scroller.scrollHeight - scroller.scrollTop - scroller.clientHeight > 4) hold();
  });
  for (const name of ["pointerdown", "focusin"]) list.addEventListener(name, hold);
  new ResizeObserver(pin).observe(scroller);
  draw();
  start();

  const toolbar = h("div", { class: "toolbar" }, filter, kind);
  const footer = h(
    "footer",
    { class: "toolbar" },
    h("label", { class: "check" }, follows, "Follow"),
    behind,
    pause,
    clear,
  );
  return {
    element: h("div", { class: "pane" }, h("h2", {}, "Trace"), toolbar, scroller, footer),
    stop,
  };
}
