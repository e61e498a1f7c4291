import { DataSet } from "../../data/data_set.ts";
import { describeTag, findAttribute, type Keyword } from "../../data/dictionary.ts";
import { generateUid } from "../../data/uid.ts";
import { checkValues } from "./check_values.ts";
import { invalidEntry } from "./errors.ts";

// What an entry must hold for a device to show it: the keys of type 1 in PS3.4 table K.6-1.

export const STEP_SEQUENCE = "ScheduledProcedureStepSequence";

export const OPEN_STATUSES = ["SCHEDULED", "ARRIVED", "READY", "STARTED", "DEPARTED"] as const;
export const STATUSES = [...OPEN_STATUSES, "COMPLETED", "DISCONTINUED", "CANCELED"] as const;

/** Where a scheduled step stands. With one of the last three, devices no longer see it unless they ask. */
export type EntryStatus =
  | "SCHEDULED"
  | "ARRIVED"
  | "READY"
  | "STARTED"
  | "DEPARTED"
  | "COMPLETED"
  | "DISCONTINUED"
  | "CANCELED";

/** Whether an attribute belongs in the item of the step's sequence (PS3.3 C.4.10). */
export function belongsToStep(tag: number): boolean {
  const range = tag >= 0x00400001 && tag <= 0x00400020 && tag !== 0x0040001a;
  return range || tag === 0x00080060 || tag === 0x00321070 || tag === 0x00400400;
}

export function stepOf(entry: DataSet): DataSet {
  return entry.get(STEP_SEQUENCE)![0];
}

export function copyOf(dataSet: DataSet): DataSet {
  const copy = new DataSet();
  for (const element of dataSet) copy.add(element);
  return copy;
}

/** A checked entry for each step of a data set. A step's attributes may also be given beside the patient's. */
export function splitSteps(input: DataSet): DataSet[] {
  const order = checkValues(input);
  const strays = [...order].filter(({ tag }) => belongsToStep(tag));
  for (const { tag } of strays) order.delete(tag);
  const steps = order.get(STEP_SEQUENCE) ?? [];
  return (steps.length ? steps : [new DataSet()]).map((step) => {
    for (const stray of strays) {
      if (step.element(stray.tag)?.empty ?? true) step.add(stray);
      // Files often repeat the modality at the top, where it says less than a step's own.
      else if (!stray.empty && steps.length === 1 && step.text(stray.tag) !== stray.text()) {
        throw invalidEntry(
          `${describeTag(stray.tag)} has one value in ${STEP_SEQUENCE} and another outside it`,
        );
      }
    }
    const entry = copyOf(order).set(STEP_SEQUENCE, [step]);
    for (const keyword of ["PatientName", "PatientID"] as const) demand(entry, keyword);
    for (const keyword of ["Modality", "ScheduledProcedureStepStartDate"] as const) demand(step, keyword);
    return entry;
  });
}

function demand(dataSet: DataSet, keyword: Keyword): void {
  if (/[^ ^=]/.test(dataSet.text(keyword))) return;
  throw invalidEntry(`${describeTag(findAttribute(keyword)!.tag)} is missing`);
}

/** Removes the status that an entry states, which is kept beside its attributes, and gives it. */
export function takeStatus(entry: DataSet): EntryStatus | undefined {
  const step = stepOf(entry);
  const stated = step.text("ScheduledProcedureStepStatus").replace("CANCELLED", "CANCELED")
    .replace("IN PROGRESS", "STARTED");
  step.delete("ScheduledProcedureStepStatus");
  const status = STATUSES.find((one) => one === stated);
  if (status || !stated) return status;
  throw invalidEntry(`ScheduledProcedureStepStatus (0040,0020) must be one of ${STATUSES.join(", ")}`);
}

/** Sixteen hexadecimal digits, which is as many as an SH holds. */
export function randomId(): string {
  return crypto.getRandomValues(new Uint8Array(8)).toHex();
}

function fill(dataSet: DataSet, values: Partial<Record<Keyword, string>>): void {
  for (const [keyword, value] of Object.entries(values)) {
    const { tag } = findAttribute(keyword)!;
    if (value && !dataSet.text(tag)) dataSet.set(tag, value);
  }
}

/** Gives an entry the required values that it lacks. Its IDs come from `same` step or a `sibling`, or are made. */
export function complete(entry: DataSet, { same, sibling }: { same?: DataSet; sibling?: DataSet }): void {
  const step = stepOf(entry);
  const order = same ?? sibling;
  const requestedCode = entry.get("RequestedProcedureCodeSequence")?.[0];
  const description = step.text("ScheduledProcedureStepDescription") ||
    entry.text("RequestedProcedureDescription") || requestedCode?.text("CodeMeaning") ||
    step.text("Modality");
  fill(entry, {
    StudyInstanceUID: order?.text("StudyInstanceUID") ?? generateUid(),
    RequestedProcedureID: order?.text("RequestedProcedureID") ?? randomId().toUpperCase(),
    RequestedProcedureDescription: requestedCode ? "" : description,
  });
  fill(step, {
    ScheduledProcedureStepID: same ? stepOf(same).text("ScheduledProcedureStepID") : randomId().toUpperCase(),
    ScheduledProcedureStepStartTime: "000000",
    ScheduledProcedureStepDescription: step.get("ScheduledProtocolCodeSequence")?.length ? "" : description,
  });
}

/**
 * An entry with some attributes changed. It lacks what `complete` gave it, so that its IDs do not pass to another
 * patient, nor a description that only named the modality to another modality.
 */
export function withChanges(entry: DataSet, changes: DataSet): DataSet {
  const order = copyOf(entry), step = copyOf(stepOf(entry));
  for (const part of [order, step]) {
    for (const keyword of ["StudyInstanceUID", "RequestedProcedureID", "ScheduledProcedureStepID"] as const) {
      part.delete(keyword);
    }
    for (const keyword of ["RequestedProcedureDescription", "ScheduledProcedureStepDescription"] as const) {
      if (part.text(keyword) === step.text("Modality")) part.delete(keyword);
    }
  }
  for (const element of changes) (belongsToStep(element.tag) ? step : order).add(element);
  for (const element of changes.get(STEP_SEQUENCE)?.[0] ?? []) step.add(element);
  return order.set(STEP_SEQUENCE, [step]);
}
