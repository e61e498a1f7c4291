import { h } from "./dom.js";
import { input, select } from "./fields.js";

export const MODALITIES = "CR CT DX ECG MG MR NM OT PT RF RTDOSE RTPLAN RTSTRUCT SEG SR US XA".split(" ");
export const MODALITY_FILTER = {
  name: "modality",
  label: "Modality",
  options: [["", "All"], ...MODALITIES.map((code) => [code, code])],
};

/** DICOM matches text with its case, so this asks for each usual spelling at once. */
export function anyCase(value, pattern) {
  if (!value?.trim()) return undefined;
  const typed = value.trim(), lower = typed.toLowerCase(), upper = (letter) => letter.toUpperCase();
  const spellings = [
    typed,
    lower,
    upper(typed),
    lower.replace(/^./u, upper),
    lower.replace(/(^| )./gu, upper),
  ];
  return [...new Set(spellings)].map(pattern).join("\\");
}

/** The DA value of the day that is `days` after the reader's today. */
export function dayFromToday(days) {
  const now = new Date(), day = new Date(Date.UTC(now.getFullYear(), now.getMonth(), now.getDate() + days));
  return day.toJSON().slice(0, 10).replaceAll("-", "");
}

/** The key for the period "range". */
export const between = ({ from = "", to = "" }) =>
  from || to ? [from, to].map((day) => day.replaceAll("-", "")).join("-") : undefined;

/**
 * A row of `filters`, each `{ name, label }` with `options` or an input's attributes, and then a choice of
 * `periods`. They are filled from `initial`, and `onSearch` gets them all once typing pauses.
 */
export function filterForm(initial, { filters, periods, onSearch, signal }) {
  const field = ({ name, label, options, ...attributes }) =>
    h(
      `label.field-${name}`,
      h("span", label),
      options
        ? select(name, { options, value: initial[name] })
        : input(name, { type: "search", value: initial[name], ...attributes }),
    );
  const period = { name: "period", label: "Date", options: [...periods, ["range", "Between…"]] };
  const range = [["from", "From"], ["to", "To"]].map(([name, label]) => field({ name, label, type: "date" }));
  let pause;
  const search = (event) => {
    event?.preventDefault();
    clearTimeout(pause);
    if (!signal.aborted) onSearch(Object.fromEntries(new FormData(form)));
  };
  const showRange = () => range.forEach((label) => label.hidden = form.elements.period.value !== "range");
  const oninput = () => {
    showRange();
    clearTimeout(pause);
    pause = setTimeout(search, 200);
  };
  const form = h(
    "form.search",
    { role: "search", oninput, onsubmit: search },
    [...filters, period].map(field),
    range,
  );
  showRange();
  return form;
}
