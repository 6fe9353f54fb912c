// The page's two ways to its server. Both carry the token, if the page's own URL has one.

import { capitalised } from "./format.js";

const REFUSAL = "The dashboard refused this page: ";
const RETRY_MS = 1000;
const PATIENCE_MS = 10000;

export const urlOf = (path) => new URL(path + location.search, location.href).href;

export function connect(store, failures = 0) {
  const socket = new WebSocket(urlOf("updates").replace(/^http/, "ws"));
  socket.binaryType = "arraybuffer";
  let deadline = setTimeout(giveUp, PATIENCE_MS);

  async function giveUp() {
    clearTimeout(deadline);
    socket.onclose = socket.onmessage = null;
    socket.close();
    store.disconnect(failures < 0 ? null : await whyRefused(failures));
    setTimeout(connect, RETRY_MS, store, failures + 1);
  }

  function askForNext() {
    if (socket.readyState !== WebSocket.OPEN) return;
    socket.send("");
    clearTimeout(deadline);
    deadline = setTimeout(giveUp, PATIENCE_MS);
  }

  socket.onclose = giveUp;
  socket.onmessage = ({ data }) => {
    clearTimeout(deadline);
    failures = -1; // so that none has followed this connection when it ends
    // A page that is slow to draw, or hidden, asks less often and so skips updates.
    requestAnimationFrame(askForNext);
    store.take(JSON.parse(new TextDecoder().decode(data)));
  };
}

/** A browser keeps the reason for a failed WebSocket from the page, so the server is asked. */
async function whyRefused(failures) {
  try {
    const response = await fetch(urlOf("updates"), { method: "POST", signal: AbortSignal.timeout(PATIENCE_MS) });
    const [ours, reason] = (await response.text()).split(REFUSAL);
    if (ours === "" && reason) return capitalised(reason);
    if (response.ok && failures > 1) return "The server answers, but a proxy on the way does not pass WebSockets.";
  } catch {
    // It is out of reach.
  }
  return null;
}

/** Resolves to the reason for a refusal, if there is one. */
export async function sendControl(changes) {
  try {
    const response = await fetch(urlOf("control"), { method: "POST", body: JSON.stringify(changes) });
    return (await response.json()).error;
  } catch {
    return "the dashboard's server did not take the change";
  }
}
