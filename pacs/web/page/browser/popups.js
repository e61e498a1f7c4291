import { button, fill, h } from "./dom.js";
import { toast, whileBusy } from "./feedback.js";
import { clearProblems, showProblem } from "./fields.js";

/**
 * Opens a modal dialog. With `confirm: { label, decline, kind, run }` it is a form: `run` gets the fields, and
 * if it throws, the dialog stays open and shows why, at the field if the error names one.
 */
export function openDialog(title, { content, confirm }) {
  const problem = h("p.problem", { role: "alert" });
  const decline = confirm ? confirm.decline ?? "Cancel" : "Close";
  const cancel = button(decline, { autofocus: "", onclick: () => dialog.close() });
  const submit = confirm && button(confirm.label, { kind: confirm.kind, type: "submit" });
  const onsubmit = (event) => {
    event.preventDefault();
    whileBusy(submit, async () => {
      clearProblems(form);
      // The archive finishes what it was asked, whatever becomes of the dialog.
      fill(cancel, "Close");
      try {
        await confirm.run(Object.fromEntries(new FormData(form)));
        dialog.close();
      } catch (error) {
        if (error.field) fill(cancel, decline);
        if (dialog.open) showProblem(form, error);
        else toast(error.message, { failed: true });
      }
    });
  };
  const form = h("form", { onsubmit }, h("h2", title), content, problem, h("footer", cancel, submit));
  const opener = document.activeElement;
  function onclose() {
    dialog.remove();
    // A list that was drawn again meanwhile has a new button in the opener's place.
    if (document.activeElement !== document.body || !opener.dataset.key) return;
    document.querySelector(`[data-key="${CSS.escape(opener.dataset.key)}"]`)?.focus();
  }
  const dialog = h("dialog", { "aria-label": title, onclose }, form);
  document.body.appendChild(dialog).showModal();
}

/** Makes `opener` show a menu of `items()`, each `{ label, hint, run }`. */
export function withMenu(opener, items) {
  const menu = h("div.menu", { popover: "auto", role: "menu" });
  opener.popoverTargetElement = menu;
  opener.ariaHasPopup = "menu";
  menu.addEventListener("beforetoggle", ({ newState }) => {
    if (newState !== "open") return;
    const entries = items().filter(Boolean).map(({ label, hint, run }, i) => {
      const onclick = () => {
        menu.hidePopover();
        run();
      };
      const attributes = { type: "button", role: "menuitem", autofocus: i ? undefined : "", onclick };
      return h("button", attributes, h("span", label), h("small", hint));
    });
    fill(menu, entries);
    const { left, right, bottom } = opener.getBoundingClientRect(), onLeft = left < innerWidth / 2;
    menu.style.inset = `${bottom + 6}px ${
      onLeft ? `auto auto ${left}px` : `${innerWidth - right}px auto auto`
    }`;
    menu.style.maxHeight = `${innerHeight - bottom - 16}px`;
  });
  menu.addEventListener("keydown", (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key], entries = [...menu.children];
    if (!step) return;
    event.preventDefault();
    entries.at((entries.indexOf(event.target) + step) % entries.length).focus();
  });
  return [opener, menu];
}
