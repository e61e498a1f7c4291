import { button, h, iconButton } from "./dom.js";
import { icon } from "./icons.js";

/** What stands in the place of content that is not there. */
export function notice({ symbol, title, message, action, role }) {
  return h("div.notice", { role }, icon(symbol), h("h2", title), message && h("p", message), action);
}

export function failure(title, { error, retry }) {
  const action = button("Try again", { onclick: retry });
  return notice({ symbol: "alert", title, message: error.message, action, role: "alert" });
}

export const spinner = () => h("div.spinner", { role: "progressbar", "aria-label": "Loading" });

/** A passing message. One that tells of a failure stays until it is dismissed. */
export function toast(message, { failed = false } = {}) {
  const dismiss = () => box.remove();
  const box = h(
    failed ? "div.toast.bad" : "div.toast.good",
    icon(failed ? "alert" : "check"),
    h("p", message),
    iconButton("Dismiss", { symbol: "close", onclick: dismiss }),
  );
  document.getElementById("toasts").append(box);
  if (!failed) setTimeout(dismiss, 6000);
}

export const report = (error) => toast(error.message, { failed: true });

/** Marks a button as busy during `work`. It is not disabled, which would take the focus from it. */
export async function whileBusy(control, work) {
  if (control.ariaBusy) return;
  control.ariaBusy = "true";
  try {
    await work();
  } finally {
    control.ariaBusy = null;
  }
}

/**
 * Makes a loader of which only the last call counts. `load` gets a signal that a later call aborts, as
 * `signal` does, and `onError` hears of failures that are not such an abort.
 */
export function latest(load, { signal, onError }) {
  let running;
  signal.addEventListener("abort", () => running?.abort());
  return async () => {
    if (signal.aborted) return;
    running?.abort();
    const mine = running = new AbortController();
    try {
      await load(mine.signal);
    } catch (error) {
      if (!mine.signal.aborted) onError(error);
    }
  };
}

/** Calls `load` now, `every` so many milliseconds while the tab is in sight, and when it comes back into sight. */
export function poll(load, { every, signal }) {
  let timer;
  async function turn() {
    clearTimeout(timer);
    await load();
    clearTimeout(timer);
    timer = setTimeout(again, every);
  }
  const again = () => signal.aborted || document.hidden || turn();
  document.addEventListener("visibilitychange", again, { signal });
  turn();
}
