import { button, fill, h, iconButton } from "./dom.js";
import { toast } from "./feedback.js";
import { count, joined, size } from "./format.js";
import { url } from "./api.js";
import { studyLink } from "./routes.js";
import { stow } from "./stow.js";

const PARALLEL = 3, PROBLEMS_LISTED = 100, STUDIES_LINKED = 50;

/** What media and file managers put beside the images. */
const CLUTTER = /^(DICOMDIR|Thumbs\.db|desktop\.ini|autorun\.inf|\.DS_Store|\._.*)$/i;

/** A queue of files, and the panel that shows how it is going. */
class Upload {
  #files = [];
  #started = 0;
  #running = 0;
  #stored = 0;
  #failed = 0;
  #studies = new Set();
  #bytes = { sent: 0, all: 0 };
  #stop = new AbortController();
  #title = h("h2");
  #detail = h("p", { "aria-live": "off" });
  #bar = h("progress", { "aria-label": "Upload progress" });
  #problems = h("ul");
  #action = h("footer", button("Cancel", { onclick: () => this.cancel() }));
  panel = h(
    "section.upload",
    { "aria-label": "Upload" },
    this.#title,
    this.#bar,
    this.#detail,
    this.#problems,
    this.#action,
  );

  get active() {
    return this.#running > 0 && !this.#stop.signal.aborted;
  }

  cancel() {
    this.#stop.abort();
  }

  add(files) {
    this.#files = this.#files.concat(files);
    for (const file of files) this.#bytes.all += file.size;
    fill(this.#title, `Uploading ${count(this.#files.length, ["file"])}`);
    this.#showProgress();
    while (this.#running < PARALLEL && this.#started < this.#files.length) this.#work();
  }

  async #work() {
    const { signal } = this.#stop;
    this.#running++;
    while (this.#started < this.#files.length && !signal.aborted) {
      const file = this.#files[this.#started++];
      let sent = 0;
      const onProgress = (loaded) => {
        this.#bytes.sent += loaded - sent;
        sent = loaded;
        this.#showProgress();
      };
      const { study, problem } = await stow(file, { signal, onProgress });
      if (signal.aborted) break;
      if (study) this.#studies.add(study);
      if (!problem) this.#stored++;
      else if (this.#failed++ < PROBLEMS_LISTED) this.#problems.append(h("li", h("b", file.name), problem));
      onProgress(file.size);
    }
    if (--this.#running === 0) this.#showResult();
  }

  #showProgress() {
    const { sent, all } = this.#bytes;
    this.#bar.value = sent / (all || 1);
    fill(this.#detail, joined(`${this.#stored.toLocaleString()} stored`, `${size(sent)} of ${size(all)}`));
  }

  #showResult() {
    const studies = [...this.#studies], close = () => this.panel.remove();
    const href = studies.length === 1
      ? studyLink({ study: studies[0] })
      : url("#/", { uids: studies.join() });
    const open = studies.length > 0 && studies.length <= STUDIES_LINKED &&
      h("a.button", { href, onclick: close }, studies.length === 1 ? "Open study" : "Show studies");
    const title = `Stored ${this.#stored.toLocaleString()} of ${count(this.#files.length, ["file"])}`;
    const detail = joined(
      this.#stop.signal.aborted && "Cancelled",
      studies.length > 0 && count(studies.length, ["study", "studies"]),
      this.#failed > 0 && `${this.#failed.toLocaleString()} not stored`,
    );
    fill(this.#title, title);
    fill(this.#detail, detail);
    this.#bar.remove();
    fill(this.#action, open, iconButton("Dismiss", { symbol: "close", onclick: close }));
  }
}

let current;

/** Stores files in the archive. They join the upload that is under way, if there is one. */
export function upload(chosen) {
  const files = chosen.filter(({ name }) => !CLUTTER.test(name));
  if (files.length === 0) return toast("There are no images among these files.", { failed: true });
  if (!current?.active) {
    current?.panel.remove();
    current = new Upload();
    document.getElementById("toasts").append(current.panel);
  }
  current.add(files);
}

/** Stops the upload that is under way. Its panel then says how far it came. */
export const cancelUpload = () => current?.cancel();

addEventListener("beforeunload", (event) => current?.active && event.preventDefault());
