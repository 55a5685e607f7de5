// Requests to the control API, and asking again at intervals. docs/control.md has the paths.

const PATIENCE_MS = 45_000;
const INTERVAL_MS = 1000;
// A meter answers no DLMS client while it answers us, so a slow request is made less often.
const REST_PER_WORK = 5;

/** Sends "state" with "online", "offline" or "locked" when that changes, and "change". */
export const server = new EventTarget();

let state = "online";
let changes = 0;

function enter(next) {
  if (next === state) return;
  state = next;
  server.dispatchEvent(new CustomEvent("state", { detail: state }));
}

/** The token lasts as long as the tab. It is encoded only if a header could not hold it. */
export function setToken(token) {
  sessionStorage.setItem("token", token.trim().replace(/[^ -~]+/g, encodeURIComponent));
}

/** The server's answer to a mistake. */
export class Refusal extends Error {}

/** `body` is JSON text. */
export async function request(method, path, body, signal) {
  const token = sessionStorage.getItem("token");
  const headers = {
    ...(token && { Authorization: `Bearer ${token}` }),
    ...(body && { "Content-Type": "application/json" }),
  };
  const signals = AbortSignal.any([AbortSignal.timeout(PATIENCE_MS), signal].filter(Boolean));
  let response, text;
  try {
    response = await fetch(`api/${path}`, {
      method,
      headers,
      body,
      signal: signals,
      cache: "no-store",
    });
    text = await response.text();
  } catch {
    if (!signal?.aborted) enter("offline");
    throw new Error("The server does not answer.");
  }
  // A refusal of the previous token says nothing about this one.
  if (token === sessionStorage.getItem("token")) {
    enter(response.status === 401 ? "locked" : "online");
  }
  if (response.ok) return JSON.parse(text);
  const isJson = response.headers.get("Content-Type")?.includes("json");
  throw new Refusal(isJson ? JSON.parse(text).error : `${response.status} ${response.statusText}`);
}

/** A reply that a change has overtaken is asked for again, or a switch would flick back. */
export async function get(path) {
  for (;;) {
    const before = changes;
    const reply = await request("GET", path);
    if (before === changes) return reply;
  }
}

/** `body` is an object, or JSON text where a number must keep all its digits. */
export async function change(method, path, body) {
  const text = typeof body === "object" ? JSON.stringify(body) : body;
  const reply = await request(method, path, text);
  changes += 1;
  server.dispatchEvent(new Event("change"));
  return reply;
}

export function objectPath(meter, object, rest = "") {
  return `${meter}/objects/${object.obis}${rest}?sap=${object.sap}&class=${object.class_id}`;
}

/** Waits so long, or until one of the `[target, event]` pairs happens. */
export function sleep(ms, ...wakers) {
  return new Promise((resolve) => {
    const over = new AbortController();
    const timer = setTimeout(wake, ms);
    function wake() {
      clearTimeout(timer);
      over.abort();
      resolve();
    }
    for (const [target, name] of wakers) target.addEventListener(name, wake, over);
  });
}

/**
 * Calls `refresh` while the tab is visible, until `signal` aborts. Its argument is true until it
 * has succeeded once. `onError` gets each failure, and null for each success.
 */
export async function poll(refresh, signal, onError = () => {}) {
  let first = true;
  let lastWork = 0;
  while (!signal.aborted) {
    const before = changes;
    let rest = INTERVAL_MS;
    if (!document.hidden) {
      const start = performance.now();
      let failure = null;
      try {
        await refresh(first);
        first = false;
        const work = performance.now() - start;
        rest = Math.max(rest, REST_PER_WORK * Math.min(work, lastWork)); // Once may be chance.
        lastWork = work;
      } catch (error) {
        failure = error;
      }
      if (!signal.aborted) onError(failure);
    }
    if (before === changes) await sleep(rest, [server, "change"], [document, "visibilitychange"]);
  }
}
