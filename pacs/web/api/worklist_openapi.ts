import { STATUSES } from "../../workflow/worklist/entry.ts";
import { STEP_STATUSES } from "../../workflow/worklist/performed_steps.ts";
import {
  count,
  described,
  type Fragment,
  inPath,
  inQuery,
  json,
  list,
  object,
  operation,
  ref,
  text,
  time,
} from "./openapi_parts.ts";
import { FILE_TYPES, PAGE } from "./worklist.ts";

const boolean = { type: "boolean" };
const entryStatus = { ...text, enum: STATUSES };
const stepStatus = { ...text, enum: STEP_STATUSES };
const next = described({ type: ["integer", "null"] }, "The offset of the next page, if there is one.");

const STEP = {
  sopInstanceUid: text,
  status: stepStatus,
  aeTitle: described(text, "The device that reported it."),
  created: time,
  updated: time,
  patientName: text,
  patientId: text,
  modality: text,
  description: text,
  reason: described(text, "Why it was discontinued."),
  series: count,
  instances: count,
};
const entries = described(
  list(text),
  "The IDs of the entries that it refers to. None if it was not scheduled.",
);

const PAGING = [
  inQuery("offset", "How many to pass over.", count),
  inQuery("limit", "How many to give.", {
    type: "integer",
    minimum: 1,
    maximum: PAGE.largest,
    default: PAGE.usual,
  }),
];
const KEYS = Object.entries({
  PatientName: "With * and ?, in any case.",
  PatientID: "With * and ?.",
  AccessionNumber: "With * and ?.",
  Modality: "Such as CT.",
  ScheduledStationAETitle: "An entry that names no station matches any.",
  ScheduledProcedureStepStartDate: "YYYYMMDD, or a range of two with a hyphen.",
}).map(([keyword, description]) => inQuery(keyword, description, text));

const id = [inPath("id", "The entry's ID.")];
const uid = [inPath("uid", "The step's SOP Instance UID.")];
const entry = json(ref("WorklistEntry"));
const requestBody = {
  required: true,
  content: {
    "application/json": {
      schema: ref("Attributes"),
      example: {
        PatientName: "Sample^Patient",
        PatientID: "1234",
        Modality: "CT",
        ScheduledProcedureStepStartDate: "2030-01-31",
        ScheduledProcedureStepStartTime: "09:30",
      },
    },
  },
};
const noEntry = { 404: "There is no such entry." };
const noStep = { 404: "There is no such step." };
const faults = {
  400: "An attribute is missing or wrong; the error names it.",
  409: "Another entry is the same step, or has the study under another patient.",
};

export const WORKLIST_OPENAPI: Fragment = {
  schemas: {
    Attributes: described(
      { type: "object", additionalProperties: true },
      "Values by DICOM keyword. A sequence is an array of such objects. A tag as the key takes an element of DICOM JSON.",
    ),
    WorklistEntry: object({
      id: text,
      status: entryStatus,
      created: time,
      updated: time,
      attributes: ref("Attributes"),
      performedSteps: list(object(STEP)),
    }),
    PerformedStep: object({ ...STEP, entries }, { attributes: ref("Attributes") }),
  },
  paths: {
    "/worklist": {
      get: operation("listWorklist", {
        summary:
          "The entries in the order of their start. Any DICOM keyword may be a parameter, and matches as in C-FIND.",
        parameters: [
          ...KEYS,
          { ...inQuery("status", "Only entries with one of these.", list(entryStatus)), explode: false },
          inQuery("closed", "Also the completed, discontinued and canceled ones.", boolean),
          inQuery("descending", "The latest start first.", boolean),
          ...PAGING,
        ],
        gives: json(object({ entries: list(ref("WorklistEntry")), next })),
      }),
      post: operation("addWorklistEntry", {
        summary:
          "Schedules a step. Its own attributes may stand beside the patient's, and missing IDs are made.",
        requestBody,
        status: 201,
        gives: entry,
        refusals: faults,
      }),
    },
    "/worklist/import": {
      post: operation("importWorklistFile", {
        summary: "Adds or updates an entry for each step of a .wl file. It is safe to repeat.",
        requestBody: { required: true, content: Object.fromEntries(FILE_TYPES.map((type) => [type, {}])) },
        gives: json(
          list(
            object({
              outcome: { ...text, enum: ["created", "replaced", "unchanged"] },
              entry: ref("WorklistEntry"),
            }),
          ),
        ),
        refusals: faults,
      }),
    },
    "/worklist/{id}": {
      get: operation("getWorklistEntry", {
        summary: "One entry.",
        parameters: id,
        gives: entry,
        refusals: noEntry,
      }),
      put: operation("replaceWorklistEntry", {
        summary: "Gives an entry other attributes. It keeps the IDs and the status that they leave out.",
        parameters: id,
        requestBody,
        gives: entry,
        refusals: { ...faults, ...noEntry },
      }),
      patch: operation("updateWorklistEntry", {
        summary: "Changes the attributes that are given, and keeps the rest.",
        parameters: id,
        requestBody,
        gives: entry,
        refusals: { ...faults, ...noEntry },
      }),
      delete: operation("deleteWorklistEntry", {
        summary: "Removes an entry. Its performed steps stay.",
        parameters: id,
        gives: entry,
        refusals: noEntry,
      }),
    },
    "/performed-steps": {
      get: operation("listPerformedSteps", {
        summary: "What devices have reported through MPPS, newest first.",
        parameters: [
          inQuery("status", "Only steps in this state.", stepStatus),
          inQuery("scheduled", "Only those that refer to an entry, or only those that do not.", boolean),
          ...PAGING,
        ],
        gives: json(object({ steps: list(ref("PerformedStep")), next })),
      }),
    },
    "/performed-steps/{uid}": {
      get: operation("getPerformedStep", {
        summary: "One step, with all its attributes.",
        parameters: uid,
        gives: json(ref("PerformedStep")),
        refusals: noStep,
      }),
      delete: operation("deletePerformedStep", {
        summary: "Forgets a step. Its entries take the status of their other steps, or are scheduled again.",
        parameters: uid,
        gives: json(ref("PerformedStep")),
        refusals: noStep,
      }),
    },
  },
};
