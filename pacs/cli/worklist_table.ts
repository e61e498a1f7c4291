import type { DataSet } from "../data/data_set.ts";
import type { Keyword } from "../data/dictionary.ts";
import { STEP_SEQUENCE } from "../workflow/worklist/entry.ts";
import { printable } from "./output.ts";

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
  const element = entry.element(key) ?? entry.get(STEP_SEQUENCE)?.[0]?.element(key);
  return element?.items?.map((item) => `{${[...item].map(({ tag }) => cell(item, tag)).join(", ")}}`).join(
    " ",
  ) ??
    element?.text() ?? "";
}

export function table(rows: string[][]): string {
  const shown = rows.map((row) => row.map(printable));
  const widths = rows[0].map((_, i) => shown.reduce((widest, row) => Math.max(widest, row[i].length), 0));
  return shown.map((row) => row.map((text, i) => text.padEnd(widths[i])).join("  ").trimEnd()).join("\n");
}
