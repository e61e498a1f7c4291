import { MAX_CHANGES } from "./changes.ts";
import { CONFLICTS_AT_ONCE } from "./conflicts.ts";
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
  type Schema,
  text,
  time,
} from "./openapi_parts.ts";

const SCHEMAS = {
  Error: object({ error: described(text, "A sentence that names the cause.") }),
  Peer: object({ aeTitle: text, hostname: text }, {
    port: described(count, "Absent for a peer that only calls."),
    tls: described({ type: "boolean" }, "True if it is called over TLS."),
  }),
  Statistics: object({
    studies: count,
    series: count,
    instances: count,
    bytes: described(count, "The size of the data sets together."),
    conflicts: count,
    cursor: described(count, "That of the latest change, or 0."),
    version: text,
    viewer: described({ type: "boolean" }, "Whether OHIF is served at /viewer/."),
  }, { dicom: ref("Peer") }),
  Association: object({
    address: object({ hostname: text, port: count }),
    rejected: described({ type: "boolean" }, "Whether it was turned away."),
    started: time,
    ended: time,
    received: count,
    sent: count,
    queries: count,
    failures: count,
  }, { aeTitle: text, problem: described(text, "What went wrong last.") }),
  Conflict: object({
    sopInstanceUid: text,
    file: described(text, "Relative to the archive's folder."),
    received: time,
  }, { sourceAeTitle: text }),
  Change: object({
    cursor: count,
    kind: { type: "string", enum: ["stored", "conflict", "discarded", "deleted"] },
    time,
    studyInstanceUid: text,
    seriesInstanceUid: text,
  }, { sopInstanceUid: described(text, "Absent for a deletion, which is of a whole series.") }),
  SendOrder: {
    ...object({ studyInstanceUid: text }, {
      seriesInstanceUid: text,
      patientId: text,
      issuerOfPatientId: text,
    }),
    additionalProperties: false,
  },
  SendResult: object({
    completed: count,
    warning: count,
    failed: count,
    failures: list(object({ sopInstanceUid: text, reason: text })),
  }),
};

const PEER = [inPath("aet", "The peer's AE title.")];
const STUDY = [
  inPath("study", "The Study Instance UID."),
  inQuery("PatientID", "Chooses among patients who share the UID. Empty means the empty ID.", text),
  inQuery("IssuerOfPatientID", "The same, for patients who share the ID too.", text),
];
const SERIES = [...STUDY, inPath("series", "The Series Instance UID.")];
const AFTER = inQuery("after", "The cursor of the last change that is known.", count);

const REFUSALS: Record<number, string> = {
  404: "There is no such peer, study or series.",
  409: "The UID stands under several patients, and none was chosen; or the peer has no port.",
  502: "The peer cannot be reached, or refuses.",
};

const refusing = (...statuses: number[]) => Object.fromEntries(statuses.map((one) => [one, REFUSALS[one]]));

function resourcePaths(
  path: string,
  { name, parameters }: { name: string; parameters: Schema[] },
): Fragment["paths"] {
  const what = name.toLowerCase();
  return {
    [path]: {
      delete: operation(`delete${name}`, {
        summary: `Delete a ${what} and its files`,
        parameters,
        gives: json(object({ instances: count })),
        refusals: refusing(404, 409),
      }),
    },
    [`${path}/zip`]: {
      get: operation(`download${name}`, {
        summary: `A ${what} as a ZIP of its stored files`,
        parameters,
        gives: { "application/zip": {} },
        refusals: refusing(404),
      }),
    },
  };
}

export const ARCHIVE_OPENAPI: Fragment = {
  paths: {
    "/statistics": {
      get: operation("getStatistics", {
        summary: "How much the archive holds",
        gives: json(ref("Statistics")),
      }),
    },
    "/peers": {
      get: operation("listPeers", { summary: "The configured peers", gives: json(list(ref("Peer"))) }),
    },
    "/peers/{aet}/echo": {
      post: operation("echoPeer", {
        summary: "Check a peer with C-ECHO",
        parameters: PEER,
        gives: json(object({ milliseconds: { type: "number" } })),
        refusals: refusing(404, 409, 502),
      }),
    },
    "/peers/{aet}/send": {
      post: operation("sendToPeer", {
        summary: "Send a study or a series with C-STORE",
        parameters: PEER,
        requestBody: { required: true, content: json(ref("SendOrder")) },
        gives: json(ref("SendResult")),
        refusals: refusing(404, 409, 502),
      }),
    },
    "/associations": {
      get: operation("listAssociations", {
        summary: "The last 100 associations since the start, newest first",
        gives: json(list(ref("Association"))),
      }),
    },
    ...resourcePaths("/studies/{study}", { name: "Study", parameters: STUDY }),
    ...resourcePaths("/studies/{study}/series/{series}", { name: "Series", parameters: SERIES }),
    "/conflicts": {
      get: operation("listConflicts", {
        summary: "Data sets that came under a UID that was taken, oldest first",
        parameters: [
          inQuery("offset", "How many to skip.", count),
          inQuery("limit", "How many at most.", { ...count, minimum: 1, ...CONFLICTS_AT_ONCE }),
        ],
        gives: json(list(ref("Conflict"))),
      }),
    },
    "/conflicts/{name}": {
      delete: operation("discardConflict", {
        summary: "Removes a data set that is kept aside. The stored instance with its UID stays",
        parameters: [inPath("name", "What follows `conflicts/` in its `file`.")],
        gives: json(ref("Conflict")),
        refusals: { 404: "There is no such conflict." },
      }),
    },
    "/changes": {
      get: operation("listChanges", {
        summary: "What happened after a cursor, in order",
        parameters: [
          AFTER,
          inQuery("limit", "How many at most.", {
            ...count,
            minimum: 1,
            maximum: MAX_CHANGES,
            default: 1000,
          }),
        ],
        gives: json(object({ changes: list(ref("Change")), cursor: described(count, "The next `after`.") })),
      }),
    },
    "/changes/stream": {
      get: operation("streamChanges", {
        summary: "Changes as they happen: each event has its cursor as `id`, and a Change as `data`",
        parameters: [AFTER, {
          name: "Last-Event-ID",
          in: "header",
          description: "Overrules `after`.",
          schema: count,
        }],
        gives: { "text/event-stream": { schema: text } },
      }),
    },
    "/sample": {
      post: operation("storeSample", {
        summary: "Store a synthetic CT study under new UIDs",
        gives: json(object({ studyInstanceUid: text })),
      }),
    },
    "/openapi.json": {
      get: operation("describeApi", { summary: "This description", gives: json({ type: "object" }) }),
    },
  },
  schemas: SCHEMAS,
};
