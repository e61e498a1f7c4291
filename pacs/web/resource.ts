import { createHash } from "node:crypto";
import type { Receipt } from "../archive/ingest.ts";
import type { StoredInstance } from "../archive/stored_instance.ts";
import { hasWildCard } from "../archive/matching/wild_card.ts";
import { DataSet } from "../data/data_set.ts";
import type { Exchange } from "./exchange.ts";
import { HttpError, quote } from "./http/errors.ts";
import { VERSION } from "./version.ts";

/** The study, series or instance that a request names. */
export interface Resource {
  level: "STUDY" | "SERIES" | "IMAGE";
  keys: DataSet;
  /** For messages. */
  name: string;
}

/** The key that matches an empty value (PS3.4 C.2.2.2.7). */
export const EMPTY = '""';
export const PATIENT_KEYS = ["PatientID", "IssuerOfPatientID"] as const;

const STEPS = [
  ["study", "StudyInstanceUID", "STUDY"],
  ["series", "SeriesInstanceUID", "SERIES"],
  ["instance", "SOPInstanceUID", "IMAGE"],
] as const;

/** What the route's variables name. A stored UID may break the rules, so only what would select others is refused. */
export function namedResource({ params }: Exchange): Resource {
  const resource: Resource = { level: "STUDY", keys: new DataSet(), name: "" };
  for (const [step, keyword, level] of STEPS) {
    const uid = params[step];
    if (uid === undefined) continue;
    if (/[^ -~]|[\\*?"]|^ *$/.test(uid)) {
      throw new HttpError(400, `Cannot use ${quote(uid)} as the ${step}: give one UID`);
    }
    resource.keys.set(keyword, uid);
    resource.level = level;
    resource.name = `${step} ${quote(uid)}${resource.name && ` in the ${resource.name}`}`;
  }
  return resource;
}

export function notFound({ name }: Resource): HttpError {
  return new HttpError(404, `There is no ${name}`);
}

/** The patients that a resource stands under. */
export function patientsOf({ service }: Exchange, { keys }: Resource): Promise<DataSet[]> {
  const query = new DataSet({ PatientID: null, IssuerOfPatientID: null });
  for (const key of keys) query.add(key);
  return Array.fromAsync(service.archive.find(query));
}

/** The same, narrowed to one patient's if the query names one. */
export async function resourceOf(exchange: Exchange): Promise<Resource> {
  const resource = namedResource(exchange);
  for (const keyword of PATIENT_KEYS) {
    const value = exchange.url.searchParams.get(keyword)?.replace(/^ +|[ \0]+$/g, "");
    if (value === undefined) continue;
    if (!hasWildCard(value)) {
      resource.keys.set(keyword, value || EMPTY);
      continue;
    }
    // An ID may really hold a question mark, and a retrieval would take it to select everyone.
    const same = (await patientsOf(exchange, resource)).map((patient) => patient.text(keyword) === value);
    if (!same.includes(true)) throw notFound(resource);
    if (same.includes(false)) {
      throw new HttpError(409, `Cannot tell the patients apart by a ${keyword} that holds * or ?`);
    }
  }
  return resource;
}

/** At least one. */
export async function instancesOf(exchange: Exchange, named?: Resource): Promise<StoredInstance[]> {
  const resource = named ?? await resourceOf(exchange);
  const instances = await exchange.service.archive.retrieve(resource.keys, { level: resource.level });
  if (instances.length === 0) throw notFound(resource);
  return instances;
}

/** Changes with the instances, with the release that presents them, and with the form that they are given in. */
export function entityTag(instances: readonly StoredInstance[], form: unknown): string {
  const versions = instances.map((one) => `${one.checksum}.${one.received.getTime()}`);
  const hash = createHash("sha256").update(`${VERSION} ${JSON.stringify(form)} ${versions}`);
  return `"${hash.digest("base64url").slice(0, 22)}"`;
}

/** The resource of a request that must not touch a second patient's images unawares. */
export async function onePatient(exchange: Exchange): Promise<Resource> {
  const resource = await resourceOf(exchange);
  const { length } = await patientsOf(exchange, resource);
  if (length === 0) throw notFound(resource);
  if (length === 1) return resource;
  const keyword = resource.keys.has("PatientID") ? "IssuerOfPatientID" : "PatientID";
  throw new HttpError(
    409,
    `The ${resource.name} stands under ${length} patients; choose one with ${keyword}`,
  );
}

export function auditStore({ audit }: Exchange, receipt: Receipt): Receipt {
  const { studyInstanceUid, seriesInstanceUid, sopInstanceUid, outcome } = receipt;
  audit("store", { studyInstanceUid, seriesInstanceUid, sopInstanceUid, outcome });
  return receipt;
}
