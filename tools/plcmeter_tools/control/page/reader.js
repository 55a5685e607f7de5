// Reads one meter's trace from the server, across gaps and restarts.

import { count } from "./dom.js";
import { request, server, sleep } from "./server.js";

const WAIT_S = 20;
const REST_MS = 100;
const SLOW_MS = 1000;

/**
 * `onRecords` gets the records, and among them a {notice} for each gap. `onRun` is told which run
 * of the server each reply came from.
 */
export function traceReader(meter, onRecords, onRun) {
  let after = 0;
  let run = null;
  let reading = null;

  /** Returns how long to rest. */
  async function read(signal) {
    // A browser has six connections to a server, so tabs in the background must not hold them.
    const wait = document.hidden ? 0 : WAIT_S;
    const reply = await request("GET", `${meter}/trace?after=${after}&wait=${wait}`, null, signal);
    const { records, lost } = reply;
    const restarted = run !== null && reply.run !== run;
    run = reply.run;
    after = restarted ? 0 : reply.next;
    if (restarted) onRecords([{ notice: "The server has restarted." }]);
    else if (lost) onRecords([{ notice: `${count(lost, "line")} missed`, lost }, ...records]);
    else if (records.length) onRecords(records);
    onRun(run);
    if (reply.more) return 0;
    return document.hidden ? SLOW_MS : REST_MS;
  }

  return {
    reading: () => reading !== null,
    async start() {
      const { signal } = (reading = new AbortController());
      while (!signal.aborted) {
        const rest = await read(signal).catch(() => SLOW_MS);
        if (rest) await sleep(rest, [server, "state"]);
      }
    },
    stop() {
      reading?.abort();
      reading = null;
    },
  };
}
