import { date, joined, personName, time } from "../format.js";

/** An entry's statuses, each with its word and the tone of its dot. */
export const STATUSES = new Map([
  ["SCHEDULED", ["Scheduled", "idle"]],
  ["ARRIVED", ["Arrived", "idle"]],
  ["READY", ["Ready", "idle"]],
  ["STARTED", ["In progress", "busy"]],
  ["DEPARTED", ["Departed", "idle"]],
  ["COMPLETED", ["Completed", "good"]],
  ["DISCONTINUED", ["Discontinued", "bad"]],
  ["CANCELED", ["Cancelled", "bad"]],
]);
export const STATUS_OPTIONS = [...STATUSES].map(([status, [word]]) => [status, word]);

export const stepOf = (attributes) => attributes.ScheduledProcedureStepSequence[0];
export const pathOf = ({ id }) => `api/worklist/${encodeURIComponent(id)}`;

/** An entry in the words that the page shows. */
export function describe({ attributes }) {
  const step = stepOf(attributes), { PatientSex: sex, PatientBirthDate: born } = attributes;
  const [Alphabetic, Ideographic, Phonetic] = attributes.PatientName.split("=");
  const procedure = attributes.RequestedProcedureDescription ||
    attributes.RequestedProcedureCodeSequence?.[0]?.CodeMeaning;
  const task = step.ScheduledProcedureStepDescription;
  return {
    name: personName({ Alphabetic, Ideographic, Phonetic }),
    details: joined(
      attributes.PatientID,
      attributes.IssuerOfPatientID,
      sex !== "O" && sex,
      born && `born ${date(born)}`,
    ),
    day: date(step.ScheduledProcedureStepStartDate),
    hour: time(step.ScheduledProcedureStepStartTime.padEnd(4, "0")),
    procedure: joined(procedure, task !== procedure && task),
    accession: attributes.AccessionNumber,
    modality: step.Modality,
    stations: step.ScheduledStationAETitle?.join(", "),
  };
}
