import { json } from "../api.js";
import { h } from "../dom.js";
import { toast } from "../feedback.js";
import { count, joined } from "../format.js";
import { openDialog } from "../popups.js";

const PROBLEMS_LISTED = 100;

/** Imports `.wl` files one by one, and tells what became of them. */
export async function importFiles(chosen) {
  // DCMTK keeps a lock beside its files.
  const files = chosen.filter(({ name }) => name !== "lockfile"), problems = [];
  const outcomes = { created: 0, replaced: 0, unchanged: 0 };
  for (const file of files) {
    try {
      for (const { outcome } of await json("api/worklist/import", { method: "POST", body: file })) {
        outcomes[outcome]++;
      }
    } catch (error) {
      // The login takes over, and an import is safe to repeat.
      if (error.status === 401) {
        return toast("The import was stopped. Log in, and repeat it.", { failed: true });
      }
      problems.push(h("li", h("b", file.name), error.message));
    }
  }
  const { created, replaced, unchanged } = outcomes;
  const title = `Imported ${(files.length - problems.length).toLocaleString()} of ${
    count(files.length, ["file"])
  }`;
  const summary = joined(
    created && `${count(created, ["entry", "entries"])} added`,
    replaced && `${replaced.toLocaleString()} updated`,
    unchanged && `${unchanged.toLocaleString()} unchanged`,
  );
  if (problems.length === 0) return toast(`${title}\n${summary}`);
  openDialog(title, {
    content: [summary && h("p", summary), h("ul.problems", problems.slice(0, PROBLEMS_LISTED))],
  });
}
