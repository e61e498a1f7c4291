import { anyCase, between, dayFromToday, filterForm, MODALITY_FILTER } from "./filter_form.js";

const FILTERS = [
  { name: "name", label: "Patient name", placeholder: "Search by name", "aria-keyshortcuts": "/" },
  { name: "id", label: "Patient ID" },
  { name: "accession", label: "Accession" },
  { name: "description", label: "Description" },
  MODALITY_FILTER,
];
const PERIODS = [["", "Any time"], ["1", "Today"], ["7", "Last 7 days"], ["30", "Last 30 days"]];

function dateRange(fields) {
  if (fields.period === "range") return between(fields);
  return fields.period > 0 ? `${dayFromToday(1 - fields.period)}-` : undefined;
}

/** The QIDO-RS keys for the form's fields; a key that does not narrow the search is undefined. */
export function searchKeys(fields) {
  return {
    PatientName: fields.name?.replaceAll(",", " ").trim() || undefined,
    PatientID: anyCase(fields.id, (value) => `${value}*`),
    AccessionNumber: anyCase(fields.accession, (value) => `${value}*`),
    StudyDescription: anyCase(fields.description, (value) => `*${value}*`),
    ModalitiesInStudy: fields.modality || undefined,
    StudyDate: dateRange(fields),
    StudyInstanceUID: fields.uids || undefined,
  };
}

export const searchForm = (initial, options) =>
  filterForm(initial, { filters: FILTERS, periods: PERIODS, ...options });
