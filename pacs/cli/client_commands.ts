import { join } from "node:path";
import { characterSetOf } from "../data/character_set.ts";
import type { DataSet } from "../data/data_set.ts";
import { findAttribute, formatTag, type Keyword } from "../data/dictionary.ts";
import { fileChunks } from "../data/instance.ts";
import { stringifyDicomJson, toDicomJson } from "../data/json.ts";
import { DicomClient, type RetrieveProgress, type RetrieveResult } from "../dimse/client.ts";
import type { Peer } from "../dimse/handlers.ts";
import type { QueryLevel, QueryModel } from "../dimse/query_model.ts";
import { describeStatus, Status } from "../dimse/status.ts";
import { safeName, saveFile } from "../files/save.ts";
import { aeTitle, host, invalidSetting, wholeNumber } from "../server/checks.ts";
import { peerAddress } from "../server/peer_settings.ts";
import { type CredentialFlags, identityOf, tlsOf } from "./client_credentials.ts";
import { dateSpans } from "./date_spans.ts";
import { Intake } from "./intake.ts";
import { parseKeys } from "./keys.ts";
import { table, textOf } from "./table.ts";
import { complain, count, Exit, interruption, print, progress, report } from "./output.ts";

export interface ClientFlags extends CredentialFlags {
  peer?: string;
  aet: string;
  host: string;
  port: string;
  callingAet: string;
  timeout: string;
  json?: boolean;
}

interface QueryFlags extends ClientFlags {
  level?: QueryLevel;
  model?: QueryModel;
  characterSet?: string;
}

export function peerOf(flags: ClientFlags): Peer {
  if (flags.peer) return peerAddress(flags.peer, "--peer");
  return {
    aeTitle: aeTitle(flags.aet, "--aet"),
    hostname: host(flags.host, "--host"),
    port: wholeNumber(1, 65535)(flags.port, "--port"),
  };
}

export async function clientOf(flags: QueryFlags): Promise<DicomClient> {
  const { characterSet } = flags;
  characterSetOf(characterSet ?? "", (fault) => {
    if (!fault.includes("unknown")) return;
    throw invalidSetting("--character-set", characterSet, "give a term of DICOM, such as 'ISO_IR 144'");
  });
  const timeout = wholeNumber(1, 86_400)(flags.timeout, "--timeout") * 1000;
  return new DicomClient({ ...peerOf(flags), tls: await tlsOf(flags) }, {
    userIdentity: identityOf(flags),
    callingAeTitle: aeTitle(flags.callingAet, "--calling-aet"),
    characterSet,
    idleTimeout: timeout,
    artimTimeout: Math.min(timeout, 30_000),
  });
}

export async function echo(flags: ClientFlags): Promise<void> {
  await using client = await clientOf(flags);
  const start = performance.now();
  const { aeTitle, hostname, port } = peerOf(flags);
  await client.echo();
  const milliseconds = Math.round(performance.now() - start);
  report(flags, {
    data: { aeTitle, hostname, port, milliseconds },
    words: `${aeTitle} at ${hostname}:${port} answered in ${milliseconds} ms.`,
  });
}

export async function store(paths: string[], flags: ClientFlags): Promise<void> {
  await using client = await clientOf(flags);
  const intake = new Intake();
  const instances = [];
  for await (const instance of intake.instances(paths)) {
    progress(`Found ${count(instances.push(instance), "instance")}`);
  }
  using stop = interruption();
  let stored = 0;
  await client.store(instances, {
    signal: stop.signal,
    onResult({ instance, outcome, reason }) {
      if (outcome === "warning") intake.warn(instance.path, reason!);
      if (outcome === "failure") intake.fail(instance.path, reason);
      else progress(`Stored ${++stored} of ${instances.length}`);
    },
  });
  intake.finish(flags, {
    done: { stored },
    words: [`Stored ${count(stored, "instance")} in ${peerOf(flags).aeTitle}`],
  });
}

const COLUMNS: Record<QueryLevel, Keyword[]> = {
  PATIENT: ["PatientName", "PatientID", "PatientBirthDate", "PatientSex", "NumberOfPatientRelatedStudies"],
  STUDY: [
    "PatientName",
    "PatientID",
    "StudyDate",
    "ModalitiesInStudy",
    "StudyDescription",
    "NumberOfStudyRelatedInstances",
    "StudyInstanceUID",
  ],
  SERIES: [
    "SeriesNumber",
    "Modality",
    "SeriesDescription",
    "NumberOfSeriesRelatedInstances",
    "SeriesInstanceUID",
  ],
  IMAGE: ["InstanceNumber", "SOPInstanceUID"],
};

export async function find(keys: string[], flags: QueryFlags & { splitDays?: string }): Promise<void> {
  const identifier = parseKeys(keys);
  const level = flags.level ?? identifier.get("QueryRetrieveLevel") as QueryLevel ?? "STUDY";
  const usual = (COLUMNS[level] ?? []).map((keyword) => findAttribute(keyword)!.tag);
  identifier.delete("QueryRetrieveLevel");
  const columns = [...new Set([...usual, ...[...identifier].map(({ tag }) => tag)])];
  for (const tag of usual) if (!identifier.has(tag)) identifier.set(tag, null);
  const spans = flags.splitDays === undefined
    ? [undefined]
    : dateSpans(identifier.text("StudyDate"), wholeNumber(1, 36_500)(flags.splitDays, "--split-days"));
  await using client = await clientOf(flags);
  using stop = interruption();
  const rows: string[][] = [];
  let matches = 0;
  for (const span of spans) {
    if (span) identifier.set("StudyDate", span);
    for await (const match of client.find(identifier, { level, model: flags.model, signal: stop.signal })) {
      if (flags.json) print((matches ? "," : "[") + stringifyDicomJson(toDicomJson(match)));
      else progress(`Found ${rows.push(columns.map((tag) => textOf(match.element(tag))))}`);
      matches++;
    }
  }
  if (flags.json) return print(matches ? "]" : "[]");
  if (matches === 0) return complain("Nothing matches.");
  rows.unshift(
    columns.map((tag) => findAttribute(tag)?.keyword.replace(/^NumberOf\w+Related/, "") ?? formatTag(tag)),
  );
  report({}, { data: null, words: table(rows) });
}

const UNIQUE_KEYS: Keyword[] = ["PatientID", "StudyInstanceUID", "SeriesInstanceUID", "SOPInstanceUID"];
const RETRIEVAL_KEYS = [
  ...UNIQUE_KEYS,
  "IssuerOfPatientID",
  "QueryRetrieveLevel",
  "QueryRetrieveView",
  "SpecificCharacterSet",
];

function retrievalKeys(keys: string[]): DataSet {
  const identifier = parseKeys(keys);
  const refuse = (advice: string) => invalidSetting("the keys", keys.join(" "), advice);
  if (!UNIQUE_KEYS.some((key) => identifier.text(key))) {
    throw refuse(
      "give a PatientID, StudyInstanceUID, SeriesInstanceUID or SOPInstanceUID; `find` shows them",
    );
  }
  // PS3.4 C.4.2.2.1: only unique keys select. A peer would ignore another, and send more than was meant.
  for (const { tag, empty } of identifier) {
    const keyword = findAttribute(tag)?.keyword;
    if (empty || !keyword || RETRIEVAL_KEYS.includes(keyword)) continue;
    throw refuse(`${keyword} cannot narrow a retrieval; \`find\` with it, and give the UIDs that it shows`);
  }
  return identifier;
}

function onProgress({ completed, warning, failed, remaining }: RetrieveProgress): void {
  progress(`${completed + warning} of ${completed + warning + failed + remaining} done`);
}

function reportRetrieval(
  result: RetrieveResult,
  { flags, verb, place }: { flags: ClientFlags; verb: string; place: string },
): void {
  const { completed, warning, failed, status, comment, failedUids } = result;
  for (const uid of failedUids) complain(`Not sent: ${uid}`);
  if (status !== Status.Success) {
    complain(`The peer ended with ${describeStatus(status)}${comment ? `: ${comment}` : ""}`);
  } else if (completed === 0) complain("Nothing matches.");
  report(flags, {
    data: result,
    words: `${verb} ${count(completed + warning, "instance")} ${place}${failed ? `, ${failed} failed` : ""}.`,
  });
  // PS3.7 annex C: the warnings of a retrieval are Bxxx.
  const aborted = status !== Status.Success && status >> 12 !== 0xb;
  if (status === Status.Cancel) Deno.exitCode = Exit.interrupted;
  else if (aborted || failed > 0 || completed + warning === 0) Deno.exitCode = Exit.failed;
}

export async function move(keys: string[], flags: QueryFlags & { to: string }): Promise<void> {
  const identifier = retrievalKeys(keys);
  const destination = aeTitle(flags.to, "--to");
  await using client = await clientOf(flags);
  using stop = interruption();
  const result = await client.move(identifier, {
    level: flags.level,
    model: flags.model,
    destination,
    onProgress,
    signal: stop.signal,
  });
  reportRetrieval(result, { flags, verb: "Moved", place: `to ${destination}` });
}

export async function get(keys: string[], flags: QueryFlags & { out: string }): Promise<void> {
  const identifier = retrievalKeys(keys);
  await using client = await clientOf(flags);
  using stop = interruption();
  const result = await client.get(identifier, {
    level: flags.level,
    model: flags.model,
    onProgress,
    signal: stop.signal,
    store: (instance) =>
      saveFile(
        join(flags.out, `${safeName(instance.sopInstanceUid || crypto.randomUUID())}.dcm`),
        fileChunks(instance),
      ),
  });
  reportRetrieval(result, { flags, verb: "Saved", place: `in ${flags.out}` });
}
