import { json, url } from "./api.js";

const RETRY_MS = 3000, GATHER_MS = 700;
const feed = new EventTarget();

/** Follows the archive's changes until `until` aborts, and reports whether it is connected. */
export function followChanges(onConnection, until) {
  let stop, cursor, broken = false;
  async function connect() {
    stop?.abort();
    // A browser has six connections to a host for all its tabs, so a hidden tab gives its own up.
    if (document.hidden || until.aborted) return;
    const { signal } = stop = new AbortController();
    const retry = () => {
      if (signal.aborted) return;
      stop.abort();
      broken = true;
      onConnection(false);
      setTimeout(connect, RETRY_MS);
    };
    const statistics = await json("api/statistics", { signal }).catch(retry);
    if (signal.aborted) return;
    // What was missed meanwhile may be a lot, so views start afresh and it is not replayed.
    if (broken || cursor !== statistics.cursor) announce({ kind: "unknown" });
    broken = false;
    cursor = statistics.cursor;
    onConnection(true);
    const source = new EventSource(url("api/changes/stream", { after: cursor }));
    signal.addEventListener("abort", () => source.close());
    source.onerror = retry;
    source.onmessage = ({ data }) => {
      const change = JSON.parse(data);
      cursor = change.cursor;
      announce(change);
    };
  }
  document.addEventListener("visibilitychange", connect, { signal: until });
  until.addEventListener("abort", () => stop?.abort());
  connect();
}

function announce(detail) {
  feed.dispatchEvent(new CustomEvent("change", { detail }));
}

/** Hands `listener` the changes in batches, one batch at a time. The kind "unknown" means that any may have happened. */
export function onChanges(listener, signal) {
  let batch = [], busy = false;
  feed.addEventListener("change", async ({ detail }) => {
    batch.push(detail);
    if (busy) return;
    busy = true;
    try {
      while (batch.length > 0) {
        await new Promise((resolve) => setTimeout(resolve, GATHER_MS));
        const changes = batch;
        batch = [];
        if (!signal.aborted) await listener(changes);
      }
    } finally {
      busy = false;
    }
  }, { signal });
}
