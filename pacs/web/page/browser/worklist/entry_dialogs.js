import { json } from "../api.js";
import { h } from "../dom.js";
import { toast } from "../feedback.js";
import { field, fieldError, input, select } from "../fields.js";
import { dayFromToday, MODALITIES } from "../filter_form.js";
import { joined } from "../format.js";
import { openDialog } from "../popups.js";
import { describe, pathOf, STATUS_OPTIONS, stepOf } from "./entry.js";

// A field's `read` makes its text from an attribute's value. Its `write` makes the new value from the text and the old.

const DATE = { type: "date", read: (value) => value.replace(/^(\d{4})(\d\d)/, "$1-$2-") };
const TIME = {
  type: "time",
  read: (value) => value && value.padEnd(4, "0").replace(/^(\d\d)(\d\d).*/, "$1:$2"),
};

/** One component of a name. The others, and its forms in other scripts, stay. */
const namePart = (at) => ({
  keyword: "PatientName",
  read: (name) => name.split("=")[0].split("^")[at] ?? "",
  write(text, name) {
    const [alphabetic, ...others] = name.split("=");
    const parts = Object.assign(alphabetic.split("^"), { [at]: text });
    return [parts.join("^").replace(/\^+$/, ""), ...others].join("=");
  },
});

const PATIENT = [
  { name: "family", label: "Family name", needed: true, ...namePart(0) },
  { name: "given", label: "Given name", ...namePart(1) },
  { name: "PatientID", label: "Patient ID", needed: true },
  { name: "PatientBirthDate", label: "Birth date", ...DATE },
  {
    name: "PatientSex",
    label: "Sex",
    options: [["", "Not stated"], ["F", "Female"], ["M", "Male"], ["O", "Other"]],
  },
  { name: "AccessionNumber", label: "Accession" },
  { name: "ReferringPhysicianName", label: "Referring physician", placeholder: "Family^Given" },
  { name: "RequestedProcedureDescription", label: "Procedure" },
];
const STEP = [
  { name: "ScheduledProcedureStepStartDate", label: "Date", needed: true, ...DATE },
  { name: "ScheduledProcedureStepStartTime", label: "Time", ...TIME },
  {
    name: "Modality",
    label: "Modality",
    needed: true,
    list: "modalities",
    write: (text) => text.toUpperCase(),
  },
  {
    name: "ScheduledStationAETitle",
    label: "Station AE titles",
    placeholder: "Any station",
    read: (titles) => [titles].flat().join(", "),
    write: (text) => text.split(/\s*[,\\]\s*/).filter(Boolean),
  },
  { name: "ScheduledProcedureStepDescription", label: "Step", placeholder: "As the procedure" },
  { name: "ScheduledProcedureStepStatus", label: "Status", options: STATUS_OPTIONS },
];
const FIELDS = [...PATIENT, ...STEP];

const keywordOf = ({ name, keyword = name }) => keyword;
const holderOf = (one, attributes) => STEP.includes(one) ? stepOf(attributes) : attributes;

function entryField(one, attributes) {
  const { name, label, needed, options, type, list, placeholder, read = String } = one;
  const value = read(holderOf(one, attributes)[keywordOf(one)] ?? "");
  const autofocus = one === FIELDS[0] ? "" : undefined;
  return field(
    label,
    options
      ? select(name, { options, value })
      : input(name, { value, type, list, placeholder, autofocus, dir: "auto", "aria-required": needed }),
  );
}

/** Writes only what the user has changed, so that what the form cannot show stays as it is. */
function apply(attributes, { before, entered }) {
  for (const one of FIELDS.filter(({ name }) => entered[name] !== before[name])) {
    const holder = holderOf(one, attributes), keyword = keywordOf(one), { name, write = String } = one;
    holder[keyword] = write(entered[name].trim(), holder[keyword] ?? "");
  }
  return attributes;
}

/** The archive names the attribute that it refuses, by keyword and tag. */
function atField(error) {
  const [, keyword, fault] = /(\w+) \(\w{4},\w{4}\)(.*)/s.exec(error.message) ?? [];
  const one = keyword && FIELDS.find((one) => keywordOf(one) === keyword);
  throw one ? fieldError(one.name, `${one.keyword ? "The name" : one.label}${fault}`) : error;
}

const blank = (step = {}) => ({ ScheduledProcedureStepSequence: [step] });

/** Edits `entry`, or without one adds a new one. */
export function askForEntry(entry, onDone) {
  const shown = entry
    ? structuredClone(entry.attributes)
    : blank({ ScheduledProcedureStepStartDate: dayFromToday(0) });
  stepOf(shown).ScheduledProcedureStepStatus = entry?.status;
  const group = (legend, fields) =>
    h("fieldset.columns", h("legend", legend), fields.map((one) => entryField(one, shown)));
  const content = h(
    "div.entry",
    group("Patient and order", PATIENT),
    group("Scheduled step", STEP),
    h("datalist", { id: "modalities" }, MODALITIES.map((value) => h("option", { value }))),
  );
  const before = Object.fromEntries(
    [...content.querySelectorAll("[name]")].map(({ name, value }) => [name, entry ? value : ""]),
  );
  async function run(entered) {
    // Someone else may have changed the entry while the form was open.
    const body = apply(entry ? (await json(pathOf(entry))).attributes : blank(), { before, entered });
    const saved = await json(entry ? pathOf(entry) : "api/worklist", { method: entry ? "PUT" : "POST", body })
      .catch(atField);
    const { name, day, hour } = describe(saved);
    toast(`${entry ? "Saved" : "Scheduled"} ${name} for ${day}, ${hour}.`);
    onDone();
  }
  const confirm = { label: entry ? "Save" : "Add", kind: "primary", run };
  openDialog(entry ? "Edit the entry" : "Add an entry", { content, confirm });
}

export function askToRemove(entry, onDone) {
  const { name, details, procedure, day, hour } = describe(entry);
  async function run() {
    await json(pathOf(entry), { method: "DELETE" });
    toast(`Removed the entry of ${name}.`);
    onDone();
  }
  const content = [
    h("div.subject", h("b", name), h("small", details), h("small", joined(procedure, `${day}, ${hour}`))),
    h("p", "Devices will no longer find it. Its images, and what devices have reported, stay."),
  ];
  openDialog("Remove from the worklist?", { content, confirm: { label: "Remove", kind: "danger", run } });
}
