import type { DataSet } from "../data/data_set.ts";
import type { Keyword } from "../data/dictionary.ts";
import { STEP_SEQUENCE } from "../workflow/worklist/entry.ts";
import { textOf } from "./table.ts";

/** What both an entry and a peer's answer are shown by, under their headings. */
export const COLUMNS: Record<string, Keyword> = {
  Date: "ScheduledProcedureStepStartDate",
  Time: "ScheduledProcedureStepStartTime",
  Modality: "Modality",
  Station: "ScheduledStationAETitle",
  PatientName: "PatientName",
  PatientID: "PatientID",
  AccessionNumber: "AccessionNumber",
  Description: "ScheduledProcedureStepDescription",
};

/** A value of the entry or of its step. */
export function cell(entry: DataSet, key: Keyword | number): string {
  return textOf(entry.element(key) ?? entry.get(STEP_SEQUENCE)?.[0]?.element(key));
}
