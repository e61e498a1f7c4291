import { fill, h } from "./dom.js";

let fields = 0;

/** A list of `[value, label]` to choose from. */
export function select(name, { options, value }) {
  const option = ([one, label]) =>
    h("option", { value: one, selected: one === value ? "" : undefined }, label);
  return h("select", { name }, options.map(option));
}

export const input = (name, attributes) =>
  h("input", { name, autocomplete: "off", autocapitalize: "none", spellcheck: "false", ...attributes });

/** A control with its label, and a place for what is wrong with it. */
export function field(label, control, { hint } = {}) {
  const id = control.id = `field-${++fields}`;
  control.setAttribute("aria-describedby", `${id}-problem ${id}-hint`);
  return h(
    "div.field",
    h("label", { for: id }, label),
    control,
    h("small.problem", { id: `${id}-problem` }),
    h("small", { id: `${id}-hint` }, hint),
  );
}

/** Radio buttons for `{ value, label, hint }`. Without `value`, the first is chosen. */
export function choices(legend, { name, options, value: chosen = options[0].value }) {
  const labels = options.map(({ value, label, hint }) =>
    h(
      "label",
      h("input", { type: "radio", name, value, checked: value === chosen ? "" : undefined }),
      h("span", label),
      h("small", hint),
    )
  );
  return h("fieldset", h("legend", legend), labels);
}

/** An error that a form shows at its field `name`. */
export const fieldError = (name, message) => Object.assign(new Error(message), { field: name });

/** Rethrows an error as that of the first field whose pattern its message matches. */
export const blaming = (patterns) => (error) => {
  const name = Object.keys(patterns).find((name) => patterns[name].test(error.message));
  throw name ? fieldError(name, error.message) : error;
};

export function clearProblems(form) {
  for (const problem of form.querySelectorAll(".problem")) fill(problem);
  for (const control of form.elements) control.ariaInvalid = null;
}

/** Shows an error at its field, which takes the focus, or else in the form's alert. */
export function showProblem(form, { field: name, message }) {
  const control = name && form.elements.namedItem(name);
  fill(control?.parentElement.querySelector(".problem") ?? form.querySelector("[role=alert]"), message);
  if (!control) return;
  control.ariaInvalid = "true";
  control.focus();
}
