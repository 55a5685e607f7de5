// What the page shows while the server is away, or wants its token.

import { report } from "./dom.js";
import { request, server, setToken } from "./server.js";

const login = document.getElementById("login");

server.addEventListener("state", ({ detail: state }) => {
  document.body.dataset.state = state;
  document.getElementById("offline").hidden = state !== "offline";
  document.querySelector("main").hidden = state === "locked";
  login.hidden = state !== "locked";
  if (!login.hidden) login.token.focus();
});

login.addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(login.token.value);
  report(login.querySelector("output"), async () => {
    await request("GET", "meters/1");
    login.reset();
  });
});

/** Moves a token out of the address, so that no bookmark or screenshot holds it. */
export function takeToken() {
  // URLSearchParams would read a token's "+" as a space.
  const place = new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B"));
  if (!place.has("token")) return;
  setToken(place.get("token"));
  place.delete("token");
  history.replaceState(null, "", place.size ? `#${place}` : location.pathname);
}
