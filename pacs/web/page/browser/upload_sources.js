import { button, h } from "./dom.js";
import { toast } from "./feedback.js";
import { icon } from "./icons.js";
import { withMenu } from "./popups.js";
import { may } from "./session.js";
import { upload } from "./upload.js";

export function chooseFiles({ folder = false } = {}) {
  const input = h("input", { type: "file", multiple: "", onchange: () => upload([...input.files]) });
  input.webkitdirectory = folder;
  input.click();
}

export function uploadMenu() {
  return withMenu(button("Upload", { symbol: "upload", kind: "primary" }), () => [
    { label: "Files…", run: () => chooseFiles() },
    { label: "Folder…", hint: "such as a CD", run: () => chooseFiles({ folder: true }) },
  ]);
}

async function filesUnder(entry) {
  if (entry instanceof File) return [entry];
  if (entry.isFile) return [await new Promise((resolve, reject) => entry.file(resolve, reject))];
  const reader = entry.createReader(), found = [];
  while (true) {
    // A reader gives a folder's entries in batches, and then an empty one.
    const batch = await new Promise((resolve, reject) => reader.readEntries(resolve, reject));
    if (batch.length === 0) return found.flat();
    found.push(...await Promise.all(batch.map(filesUnder)));
  }
}

/** Lets files and folders be dropped anywhere on the page, by those who may upload. */
export function acceptDrops() {
  const cover = h("div.drop-cover", { hidden: "" }, icon("upload"), h("h2", "Drop DICOM files or folders"));
  const hide = () => cover.hidden = true;
  document.body.append(cover);
  // A pointer moves only when no drag is under way, so that mends a missed "dragleave".
  for (const type of ["dragleave", "pointermove"]) cover.addEventListener(type, hide);
  document.addEventListener("dragover", (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    if (may("write")) cover.hidden = false;
    else event.dataTransfer.dropEffect = "none";
  });
  document.addEventListener("drop", async (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    hide();
    if (!may("write")) return;
    const entries = [...event.dataTransfer.items].map((item) => item.webkitGetAsEntry() ?? item.getAsFile());
    try {
      upload((await Promise.all(entries.filter(Boolean).map(filesUnder))).flat());
    } catch (error) {
      toast(`Nothing was uploaded, as a file cannot be read: ${error.message}`, { failed: true });
    }
  });
}
