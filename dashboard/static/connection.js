// The page's two ways to its server. Both carry the token, if the page's own URL has one.

const RETRY_MS = 1000;
const PATIENCE_MS = 10000;

const urlOf = (path) => new URL(path + location.search, location.href).href;

export function connect(store) {
  const socket = new WebSocket(urlOf("updates").replace(/^http/, "ws"));
  socket.binaryType = "arraybuffer";
  let deadline = setTimeout(giveUp, PATIENCE_MS);

  function giveUp() {
    clearTimeout(deadline);
    socket.onclose = socket.onmessage = null;
    socket.close();
    setTimeout(connect, RETRY_MS, store);
    store.disconnect();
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
    // A page that is slow to draw, or hidden, asks less often and so skips updates.
    requestAnimationFrame(askForNext);
    store.take(JSON.parse(new TextDecoder().decode(data)));
  };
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
