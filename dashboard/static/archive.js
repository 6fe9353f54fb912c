// Asking the server about a recording, of which it keeps every frame.

import { urlOf } from "./connection.js";
import { element } from "./dom.js";

function addressOf(query) {
  const url = new URL(urlOf("recording"));
  for (const [key, value] of Object.entries(query)) url.searchParams.set(key, value);
  return url.href;
}

/** Resolves to undefined if there is no answer. The top line already tells of a server that is out of reach. */
export async function ask(query) {
  try {
    const response = await fetch(addressOf(query));
    if (!response.ok) return undefined;
    return query.view === "spectrogram" ? new Uint8Array(await response.arrayBuffer()) : await response.json();
  } catch {
    return undefined;
  }
}

/** The browser writes the answer to disk as it comes, however long it is. */
export function save(name, query) {
  element("a", { href: addressOf(query), download: name }).click();
}

/**
 * Returns a function that takes the query that is wanted now, and the revision of the recording. Only one query is on
 * its way at a time, and those that were overtaken meanwhile are never sent.
 */
export function following(answered, pauseMs = 0) {
  let [wanted, asked, busy] = [null, null, false];

  async function catchUp() {
    busy = true;
    while (asked !== wanted) {
      asked = wanted;
      const [query] = JSON.parse(asked);
      const answer = await ask(query);
      if (answer !== undefined) answered(answer, query);
      await new Promise((resolve) => setTimeout(resolve, pauseMs));
    }
    busy = false;
  }

  return (query, revision) => {
    wanted = JSON.stringify([query, revision]);
    if (!busy) catchUp();
  };
}

let latestVisit = 0;

/** Pause at the frame that is sought, among its neighbours. Resolves to it, or to nothing if there is none. */
export async function visit(store, seek, at, placeIn = () => ({})) {
  const thisVisit = ++latestVisit;
  const found = await ask({ view: "frame", seek, at, run: store.frame?.run ?? "" });
  if (!found) return undefined;
  const frame = found.frames.find(({ position }) => position === found.position);
  if (thisVisit === latestVisit) store.pause(frame, placeIn(frame), found.frames);
  return frame;
}
