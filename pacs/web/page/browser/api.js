import { onlyPart } from "./multipart.js";

const UNREACHABLE = "The archive does not answer. Check that it is running.";
const UNCOMPRESSED =
  'multipart/related; type="application/octet-stream"; transfer-syntax=1.2.840.10008.1.2.1';

/** A path with the parameters that are defined. */
export function url(path, parameters = {}) {
  const pairs = Object.entries(parameters).filter(([, value]) => value !== undefined);
  const query = pairs.map(([name, value]) => `${name}=${encodeURIComponent(value)}`).join("&");
  return query ? `${path}?${query}` : path;
}

/**
 * The address of something under a study. A place is `{ study, patient, issuer, series, instance }`, as deep as
 * needed. It names the patient because one study UID can stand under two.
 */
export function locate(
  { study, patient, issuer, series, instance },
  { root = "dicom-web", tail, ...parameters } = {},
) {
  const levels = Object.entries({ studies: study, series, instances: instance }).filter(([, uid]) => uid);
  const path = [root, ...levels.map(([level, uid]) => `${level}/${encodeURIComponent(uid)}`), tail];
  return url(path.filter(Boolean).join("/"), {
    PatientID: patient,
    IssuerOfPatientID: issuer,
    ...parameters,
  });
}

let refused;

/** `listener` hears of each 401 and 403, which may mean that the session has ended or the role has changed. */
export const onRefusal = (listener) => refused = listener;

export function noteStatus(status) {
  if (status === 401 || status === 403) refused?.();
}

/**
 * Fetches, and turns any failure into an error with a sentence for the user, and the `status` and `retryAfter`
 * of an answer. `body` is a file, or goes as JSON. With `quiet`, `onRefusal` does not hear of it.
 */
export async function request(path, { accept = "application/json", method, body, signal, quiet } = {}) {
  const isFile = body instanceof Blob;
  const headers = {
    accept,
    // With this, a 401 does not make the browser ask for a password.
    "x-requested-with": "page",
    ...(body && { "content-type": isFile ? "application/octet-stream" : "application/json" }),
  };
  const response = await fetch(path, { method, headers, body: isFile ? body : JSON.stringify(body), signal })
    .catch((cause) => {
      throw signal?.aborted ? cause : new Error(UNREACHABLE, { cause });
    });
  if (response.ok) return response;
  const { status } = response, { error } = await response.json().catch(() => ({}));
  if (!quiet) noteStatus(status);
  const retryAfter = Number(response.headers.get("retry-after"));
  throw Object.assign(new Error(error ?? `The archive answered with status ${status}.`), {
    status,
    retryAfter,
  });
}

export const json = async (path, options) => await (await request(path, options)).json();

/** The data sets of a search or of metadata, and how many there are on all pages. */
export async function dataSets(path, signal) {
  const response = await request(path, { accept: "application/dicom+json", signal });
  const items = response.status === 204 ? [] : await response.json();
  return { items, total: Number(response.headers.get("x-total-count") ?? items.length) };
}

/** A frame or other bulk value, uncompressed and in little endian. */
export const bulk = async (path, signal) =>
  await onlyPart(await request(path, { accept: UNCOMPRESSED, signal }));

/** The bytes of a binary element from the metadata of the series at `place`. */
export async function binary({ InlineBinary = "", BulkDataURI }, { place: { study, series }, signal }) {
  // Behind a proxy the address is relative to the metadata, or has another root than the page was reached by.
  const metadata = new URL(locate({ study, series }, { tail: "metadata" }), location.href);
  if (BulkDataURI) {
    const { pathname, search } = new URL(BulkDataURI, metadata);
    return await bulk(pathname.slice(pathname.lastIndexOf("/dicom-web/") + 1) + search, signal);
  }
  return Uint8Array.from(atob(InlineBinary), (character) => character.charCodeAt(0));
}
