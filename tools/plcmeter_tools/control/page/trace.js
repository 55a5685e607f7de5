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
import { traceReader } from "./reader.js";
import { recordLine, recordWords } from "./record.js";

const KEPT = 10_000; // records that the filter can search
const FOLLOWED = 100; // lines on the page while it follows
const HELD = 1000; // and while it does not
const DRAW_MS = 200;

const KINDS = {
  "All lines": () => true,
  Messages: (record) => record.decodable,
  "Drops and faults": (record) => record.event === "drop" || record.layer === "fault",
};

/** `onRun` is told which run of the server each reply came from. */
export function traceView(meter, onRun) {
  let records = [];
  let shown = []; // those that the next drawing shows
  let drawn = []; // and those that the last one did
  let serial = 0;
  let following = true;
  let unseen = 0;
  let lost = 0;
  let drawing = null;
  const lines = new WeakMap();
  const reader = traceReader(meter, add, onRun);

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
  const pause = button("Pause", togglePause);
  const clear = button("Clear", () => {
    records = [];
    lost = 0;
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
    if (record.notice) return !filter.value && !kind.selectedIndex;
    return (
      KINDS[kind.value](record) && (!filter.value || matches(recordWords(record), filter.value))
    );
  }

  const isEarlier = (record) => record.serial < shown[0].serial && fits(record);

  function draw() {
    clearTimeout(drawing);
    drawing = null;
    drawn = [...shown];
    for (const record of shown) if (!lines.has(record)) lines.set(record, recordLine(record));
    setChildren(
      list,
      shown.map((record) => lines.get(record)),
    );
    keepStop();
    empty.hidden = shown.length > 0;
    setText(
      empty,
      records.length
        ? `Nothing in the last ${count(records.length, "line")} matches.`
        : "What the meter receives and sends will appear here.",
    );
    earlier.hidden = shown.length < FOLLOWED || !records.some(isEarlier);
    follows.checked = following;
    const notes = [unseen && count(unseen, "new line"), lost && `${count(lost, "line")} missed`];
    setText(behind, notes.filter(Boolean).join(", "));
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
    // It stays on the lines that the reader sees, which may be older than those not yet drawn.
    const last = drawn.at(-1)?.serial ?? -1;
    const waiting = records.filter((record) => record.serial > last && fits(record));
    shown = [...drawn, ...waiting].slice(0, HELD);
    draw();
  }

  function showEarlier() {
    hold();
    const before = records.filter(isEarlier);
    const fromBottom = scroller.scrollHeight - scroller.scrollTop;
    shown = [...before.slice(-2 * FOLLOWED), ...shown];
    draw();
    scroller.scrollTop = scroller.scrollHeight - fromBottom;
  }

  function add(fresh) {
    for (const record of fresh) {
      record.serial = serial++;
      lost += record.lost ?? 0;
    }
    records = [...records, ...fresh].slice(-KEPT);
    const found = fresh.filter(fits);
    if (following) {
      shown = [...shown, ...found].slice(-FOLLOWED);
    } else {
      shown.push(...found.slice(0, Math.max(0, HELD - shown.length)));
      unseen += found.length;
    }
    drawing ??= setTimeout(draw, DRAW_MS);
  }

  function togglePause() {
    if (reader.reading()) reader.stop();
    else reader.start();
    setText(pause, reader.reading() ? "Pause" : "Resume");
  }

  scroller.addEventListener("scroll", () => {
    if (scroller.scrollHeight - scroller.scrollTop - scroller.clientHeight > 4) hold();
  });
  // On a fast trace, the next drawing would undo a scroll before its event came.
  scroller.addEventListener("wheel", ({ deltaY }) => deltaY < 0 && scroller.scrollTop && hold(), {
    passive: true,
  });
  for (const name of ["pointerdown", "focusin"]) list.addEventListener(name, hold);
  new ResizeObserver(pin).observe(scroller);
  draw();
  reader.start();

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
    stop: reader.stop,
  };
}
