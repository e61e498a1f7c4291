import { dataSets, json, locate, url } from "./api.js";
import { number, STUDY_FIELDS, text, values } from "./dicom.js";
import { fill, h, isTaken, refill, table, thumbnail } from "./dom.js";
import { failure, latest, notice } from "./feedback.js";
import { count, date, patientDetails, patientName, time } from "./format.js";
import { onChanges } from "./live.js";
import { pagerContent } from "./pager.js";
import { placeOf, rememberList, studyLink } from "./routes.js";
import { searchForm, searchKeys } from "./search_form.js";
import { welcome } from "./welcome.js";

const PAGE_SIZE = 25;
/** The UIDs of recent arrivals go into one address, which must stay short. */
const ARRIVALS_KEPT = 50;
const STUDIES = ["study", "studies"];
const COLUMNS = ["Patient", "Study", ["Date", "when"], ["Modality", "kind"], ["Accession", "optional"], [
  "Images",
  "number",
]];

/** The link that was followed last, which has the focus again on the way back. */
let followed;

function studyRow(study, { isNew }) {
  const place = placeOf(study), href = studyLink(place), description = text(study, "StudyDescription");
  const link = h(
    "a",
    { href, "data-key": href, dir: "auto", onclick: () => followed = href },
    patientName(study),
  );
  const onclick = ({ target }) => target !== link && getSelection().isCollapsed && link.click();
  const preview = thumbnail(locate(place, { tail: "thumbnail", viewport: "96,96" }));
  return h(
    "tr",
    { onclick },
    h(
      "td",
      h(
        "div.patient",
        preview,
        h("div", h("div.name", link, isNew && h("span.badge.new", "New")), h("small", patientDetails(study))),
      ),
    ),
    h("td", description || h("span.muted", "No description")),
    h(
      "td",
      date(text(study, "StudyDate")) || h("span.muted", "No date"),
      h("small", time(text(study, "StudyTime"))),
    ),
    h("td", values(study, "ModalitiesInStudy").map((code) => h("span.badge", code))),
    h("td.muted", text(study, "AccessionNumber")),
    h(
      "td",
      number(study, "NumberOfStudyRelatedInstances")?.toLocaleString(),
      h("small", `${text(study, "NumberOfStudyRelatedSeries")} series`),
    ),
  );
}

/** "/" leads to the search, and the arrows from there through the rows. */
function moveFocus(event, view) {
  const stops = [...view.querySelectorAll("[name=name], tbody a")];
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key], at = stops.indexOf(event.target);
  let next;
  if (event.key === "/" && !isTaken(event)) next = stops[0];
  else if (step && (at >= 0 || !isTaken(event))) next = stops[Math.max(at, 0) + step];
  if (!next) return;
  event.preventDefault();
  next.focus();
}

export function studyList({ page: initialPage, ...fields }, signal) {
  document.title = "Studies · Gantry";
  let page = Math.max(1, parseInt(initialPage) || 1), shown;
  const arrivals = new Set();
  const summary = h("span.muted", { role: "status" }),
    shortcuts = h("div.shortcuts"),
    pager = h("nav.pager", { "aria-label": "Pages" });
  const results = h("div.card.studies", Array.from({ length: 6 }, () => h("div.skeleton")));
  const form = searchForm(fields, { signal, onSearch: (entered) => go(1, entered) });
  const list = [h("header", h("h1", "Studies"), summary, shortcuts), form, results, pager];
  const view = h("div.page", list);

  function go(to, entered = fields) {
    [page, fields] = [to, entered];
    rememberList({ ...fields, page: page > 1 && page });
    results.ariaBusy = "true";
    view.parentElement?.scrollTo(0, 0);
    load();
  }

  function showPager(total) {
    const start = (page - 1) * PAGE_SIZE, end = Math.min(total, start + PAGE_SIZE);
    const rows = `${(start + 1).toLocaleString()}–${end.toLocaleString()} of ${total.toLocaleString()}`;
    refill(pager, pagerContent(rows, { page, hasNext: end < total, go }));
  }

  const load = latest(async (signal) => {
    const keys = searchKeys(fields), narrowed = Object.values(keys).some(Boolean);
    const paging = { limit: PAGE_SIZE, offset: (page - 1) * PAGE_SIZE };
    const query = {
      ...keys,
      ...paging,
      fuzzymatching: keys.PatientName && true,
      includefield: STUDY_FIELDS,
    };
    const { items, total } = await dataSets(url("dicom-web/studies", query), signal);
    if (items.length === 0 && page > 1) return go(Math.min(page - 1, Math.ceil(total / PAGE_SIZE) || 1));
    results.ariaBusy = null;
    // Drawing the same again would only disturb a selection or a click.
    const state = JSON.stringify([query, items, total, [...arrivals]]);
    if (state === shown) return;
    if (total === 0 && !narrowed) {
      fill(view, welcome(await json("api/statistics", { signal })));
      shown = state;
      return;
    }
    shown = state;
    if (!form.isConnected) fill(view, list);
    // "#" differs from every address of this view, so following it always starts afresh.
    const clear = () => h("a.button", { href: "#" }, "Clear search");
    const rows = items.map((study) => studyRow(study, { isNew: arrivals.has(placeOf(study).study) }));
    const message = "Check the spelling, or try fewer fields.";
    refill(
      results,
      total
        ? table(COLUMNS, rows)
        : notice({ symbol: "search", title: "No studies match", message, action: clear() }),
    );
    fill(summary, count(total, narrowed ? ["match", "matches"] : STUDIES));
    const href = url("#/", { uids: [...arrivals].join() });
    fill(
      shortcuts,
      arrivals.size > 0 &&
        h(
          "a.button.arrivals",
          { href },
          arrivals.size < ARRIVALS_KEPT ? `${count(arrivals.size, STUDIES)} just arrived` : "Latest arrivals",
        ),
      narrowed && total > 0 && clear(),
    );
    showPager(total);
    if (followed && document.activeElement === view.parentElement) {
      results.querySelector(`[data-key="${CSS.escape(followed)}"]`)?.focus();
    }
    followed = undefined;
  }, {
    signal,
    onError(error) {
      shown = results.ariaBusy = null;
      if (!form.isConnected) fill(view, list);
      fill(summary);
      fill(pager);
      fill(results, failure("The studies cannot be listed", { error, retry: load }));
    },
  });

  onChanges((changes) => {
    for (const { kind, studyInstanceUid } of changes) {
      if (kind === "stored") arrivals.add(studyInstanceUid);
      if (kind === "deleted") arrivals.delete(studyInstanceUid);
      if (arrivals.size > ARRIVALS_KEPT) arrivals.delete(arrivals.values().next().value);
    }
    return load();
  }, signal);
  document.addEventListener("keydown", (event) => moveFocus(event, view), { signal });
  go(page);
  return view;
}
