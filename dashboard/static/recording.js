// The card of a recording: going to any frame, by its timeline or by its buttons, and the spectrogram.

import { ask, following, save, visit } from "./archive.js";
import { byId, setText } from "./dom.js";
import { capitalised, count, counted, rounded } from "./format.js";
import { spectrogramView } from "./spectrogram.js";
import { timelineView } from "./timeline.js";
import { wordsFor } from "./words.js";
import { Zoom } from "./zoom.js";

const REFRESH_MS = 500;

export function recordingView(store) {
  const zoom = new Zoom(store);
  const views = [goingView(store), timelineView(store, zoom), spectrogramView(store, zoom)];
  let revision = 0;
  const follow = following((overview) => {
    const total = (key) => overview.points.reduce((sum, point) => sum + (point[key] ?? 0), 0);
    const totals = Object.fromEntries(["frames", "decoded", "lost", "absent"].map((key) => [key, total(key)]));
    store.overview = { ...overview, ...totals, revision: ++revision };
    store.changed();
  }, REFRESH_MS);

  return () => {
    const { connected, archived, status } = store;
    if (connected && archived !== null) follow({ view: "timeline" }, [archived, status?.decoder]);
    byId("recording").hidden = !store.recording;
    if (!store.recording) return;
    setText(byId("recording-note"), noteOf(store));
    zoom.update();
    for (const draw of views) draw();
  };
}

function noteOf({ recording, status }) {
  const words = wordsFor(status);
  const parts = [
    `${recording.whole ? "" : "so far, "}${counted(recording.frames, words.frame)} in ${rounded(recording.end_s, 4)} s`,
    `${count(recording.decoded)} ${words.found}`,
    status.summary.sent != null && `${count(recording.lost)} ${words.lost}`,
    recording.absent && `${counted(recording.absent, words.frame)} missed`,
  ];
  return parts.filter(Boolean).join(" · ");
}

function goingView(store) {
  const [number, note] = [byId("go-to"), byId("go-note")];

  async function go(seek, at, otherwise) {
    setText(note, (await visit(store, seek, at)) ? "" : otherwise);
  }

  /** A frame that came as it was decoded does not know its position in the recording. */
  async function position() {
    const { frame } = store;
    const byNumber = { view: "frame", seek: "number", at: frame?.frame ?? 0, run: frame?.run ?? "" };
    return frame?.position ?? (await ask(byNumber))?.position ?? 0;
  }

  const noun = () => wordsFor(store.status).frame;
  const none = (side) => `No ${side} ${noun()} shows a loss.`;
  byId("previous-frame").onclick = async () => go("position", (await position()) - 1, `This is the first ${noun()}.`);
  byId("next-frame").onclick = async () => go("position", (await position()) + 1, `This is the last ${noun()}.`);
  byId("previous-loss").onclick = async () =>
    go("previous_loss", store.paused ? await position() : store.recording.frames, none("earlier"));
  byId("next-loss").onclick = async () => go("next_loss", store.paused ? await position() : -1, none("later"));
  number.onchange = () => {
    if (number.value) go("number", number.valueAsNumber, `The recording has no ${noun()} ${number.value}.`);
  };
  byId("save-frames").onclick = () => save("shofa-frames.jsonl", { view: "lines" });

  return () => {
    setText(number.labels[0], capitalised(noun()));
    setText(byId("save-frames"), `Save ${noun()}s`);
    byId("previous-frame").ariaLabel = `Previous ${noun()}`;
    byId("next-frame").ariaLabel = `Next ${noun()}`;
    byId("going").hidden = !store.recording.frames;
    if (document.activeElement !== number) number.value = store.frame?.frame ?? "";
  };
}
