import { dataSets, json, url } from "../api.js";
import { number, STUDY_FIELDS } from "../dicom.js";
import { button, fill, h, iconButton, isTaken, refill, table } from "../dom.js";
import { failure, latest, notice, poll, spinner, whileBusy } from "../feedback.js";
import { anyCase, between, dayFromToday, filterForm, MODALITY_FILTER } from "../filter_form.js";
import { count, joined, moment } from "../format.js";
import { onChanges } from "../live.js";
import { pagerContent } from "../pager.js";
import { placeOf, remember, studyLink } from "../routes.js";
import { may } from "../session.js";
import { describe, STATUS_OPTIONS, STATUSES } from "./entry.js";
import { askForEntry, askToRemove } from "./entry_dialogs.js";
import { importFiles } from "./import_files.js";

/** Neither entries nor performed steps are in the change feed. */
const REFRESH_MS = 10_000, PAGE_SIZE = 25;
const FILTERS = [
  { name: "name", label: "Patient name", placeholder: "Search by name", "aria-keyshortcuts": "/" },
  { name: "id", label: "Patient ID" },
  { name: "accession", label: "Accession" },
  MODALITY_FILTER,
  { name: "station", label: "Station" },
  { name: "status", label: "Status", options: [["", "All"], ["open", "Still open"], ...STATUS_OPTIONS] },
];
/** Each with its first and last day, counted from today. */
const PERIODS = [
  ["", "Today", [0, 0]],
  ["tomorrow", "Tomorrow", [1, 1]],
  ["coming", "Next 7 days", [0, 6]],
  ["past", "Last 7 days", [-6, 0]],
  ["any", "Any time"],
];

function queryOf({ name = "", id, accession, modality, station, status, period = "", from, to }) {
  const words = name.split(/[\s,^]+/).filter(Boolean);
  const days = PERIODS.find(([value]) => value === period)?.[2]?.map(dayFromToday).join("-");
  return {
    PatientName: words.length > 0 ? `*${words.join("*")}*` : undefined,
    PatientID: anyCase(id, (value) => `${value}*`),
    AccessionNumber: anyCase(accession, (value) => `${value}*`),
    Modality: modality || undefined,
    ScheduledStationAETitle: anyCase(station, String),
    ScheduledProcedureStepStartDate: period === "range" ? between({ from, to }) : days,
    status: STATUSES.has(status) ? status : undefined,
    closed: status !== "open",
    descending: period === "any",
  };
}

async function studiesOf(entries, signal) {
  if (entries.length === 0) return [];
  const uids = [...new Set(entries.map(({ attributes }) => attributes.StudyInstanceUID))].join();
  return (await dataSets(
    url("dicom-web/studies", { StudyInstanceUID: uids, includefield: STUDY_FIELDS }),
    signal,
  )).items;
}

/** Images that came under the entry's study but another patient's ID are a mix-up, which must show. */
function studyLinks({ id, attributes }, studies) {
  return studies.filter((study) => placeOf(study).study === attributes.StudyInstanceUID).map((study) => {
    const place = placeOf(study), href = studyLink(place);
    return h(
      "div",
      h(
        "a.link",
        { href, "data-key": `${id} ${href}` },
        count(number(study, "NumberOfStudyRelatedInstances"), ["image"]),
      ),
      place.patient !== attributes.PatientID && h("small.problem", "Under another patient ID"),
    );
  });
}

function progress({ status, performedSteps }) {
  const [word, tone] = STATUSES.get(status);
  const reports = performedSteps.map(({ aeTitle, status, instances, reason, updated }) => {
    const said = joined(
      `${aeTitle}: ${status.toLowerCase()}`,
      instances && count(instances, ["image"]),
      reason,
    );
    return h("small", { title: moment(updated) }, said);
  });
  return [h(`span.dot.${tone}`, word), reports];
}

function entryRow(entry, { studies, onDone }) {
  const { name, details, day, hour, procedure, accession, modality, stations } = describe(entry);
  const action = (verb, { symbol, ask }) =>
    iconButton(`${verb} the entry of ${name}`, {
      symbol,
      "data-key": `${verb} ${entry.id}`,
      onclick: () => ask(entry, onDone),
    });
  return h(
    "tr",
    h("td", h("b", hour), h("small", day)),
    h("td", h("b", h("bdi", name)), h("small", details)),
    h("td", procedure, h("small", accession)),
    h("td", h("span.badge", modality), h("small", stations || "Any station")),
    h("td", progress(entry)),
    h("td", studyLinks(entry, studies)),
    may("write") && h(
      "td",
      action("Edit", { symbol: "edit", ask: askForEntry }),
      action("Remove", { symbol: "delete", ask: askToRemove }),
    ),
  );
}

function importButton(onDone) {
  function choose() {
    const onchange = () => whileBusy(control, () => importFiles([...chooser.files]).then(onDone));
    const chooser = h("input", { type: "file", multiple: "", accept: ".wl,.dcm", onchange });
    if (!control.ariaBusy) chooser.click();
  }
  const control = button("Import .wl files", { symbol: "document", onclick: choose });
  return control;
}

export function worklistView({ page: initialPage, ...fields }, signal) {
  document.title = "Worklist · Gantry";
  let page = Math.max(1, parseInt(initialPage) || 1), shown;
  const results = h("div.card.worklist.stacked", spinner()),
    pager = h("nav.pager", { "aria-label": "Pages" });
  const summary = h("span.muted", { role: "status" });
  const form = filterForm(fields, {
    filters: FILTERS,
    periods: PERIODS,
    signal,
    onSearch: (entered) => go(1, entered),
  });
  const columns = [["Start", "when"], "Patient", "Procedure", "Where", "Progress", ["Study", "images"]];
  if (may("write")) columns.push(["Actions", "row-actions"]);

  function go(to, entered = fields) {
    [page, fields] = [to, entered];
    const stated = Object.entries({ ...fields, page: page > 1 && page }).filter(([, value]) => value);
    remember(url("#/worklist", Object.fromEntries(stated)));
    view.parentElement?.scrollTo(0, 0);
    load();
  }

  function nothing() {
    const { period, from: _from, to: _to, ...others } = fields,
      narrowed = Object.values(others).some(Boolean);
    const title = narrowed ? "No entries match" : `Nothing is scheduled${period ? "" : " for today"}`;
    const action = (narrowed || period !== "any") &&
      h("a.button", { href: "#/worklist?period=any" }, "Show all entries");
    return notice({ symbol: narrowed ? "search" : "calendar", title, action });
  }

  const load = latest(async (signal) => {
    const offset = (page - 1) * PAGE_SIZE, query = { ...queryOf(fields), offset, limit: PAGE_SIZE };
    const { entries, next } = await json(url("api/worklist", query), { signal });
    if (entries.length === 0 && page > 1) return go(shown ? page - 1 : 1);
    const studies = await studiesOf(entries, signal), state = JSON.stringify([query, entries, next, studies]);
    if (state === shown) return;
    shown = state;
    const rows = entries.map((entry) => entryRow(entry, { studies, onDone: load })),
      end = offset + rows.length;
    refill(results, rows.length > 0 ? table(columns, rows) : nothing());
    fill(
      summary,
      next === null ? count(end, ["entry", "entries"]) : `More than ${end.toLocaleString()} entries`,
    );
    const range = `${(offset + 1).toLocaleString()}–${end.toLocaleString()}`;
    refill(pager, pagerContent(range, { page, hasNext: next !== null, go }));
  }, {
    signal,
    onError(error) {
      shown = undefined;
      fill(summary);
      fill(pager);
      fill(results, failure("The worklist cannot be listed", { error, retry: load }));
    },
  });

  const add = button("Add an entry", { symbol: "add", onclick: () => askForEntry(undefined, load) });
  const actions = may("write") && h("div.shortcuts", importButton(load), add);
  const view = h("div.page", h("header", h("h1", "Worklist"), summary, actions), form, results, pager);
  document.addEventListener("keydown", (event) => {
    if (event.key !== "/" || isTaken(event)) return;
    event.preventDefault();
    form.elements.name.focus();
  }, { signal });
  // Most images that arrive are of no entry on show.
  const concernsUs = ({ kind, studyInstanceUid }) =>
    kind === "unknown" || shown?.includes(`"${studyInstanceUid}"`);
  onChanges((changes) => changes.some(concernsUs) && load(), signal);
  poll(load, { every: REFRESH_MS, signal });
  return view;
}
