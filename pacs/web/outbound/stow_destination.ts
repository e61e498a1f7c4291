import type { StoredInstance } from "../../archive/stored_instance.ts";
import { encodeFileHeader } from "../../data/file_header.ts";
import { fileChunks } from "../../data/instance.ts";
import { describeStatus } from "../../dimse/status.ts";
import { type Delivery, type Destination, isOutOfResources } from "../../workflow/destination.ts";
import { reasonOf } from "../../workflow/job_claim.ts";
import { MultipartWriter } from "../http/multipart_writer.ts";
import { type Answer, basicAuthorization, post, wasCutOff } from "./post.ts";

/** A DICOMweb server that images can be forwarded to. */
export interface WebPeer {
  /** What rules call it. */
  name: string;
  /** The root of its DICOMweb, without `/studies`. */
  url: string;
  /** Sent as a bearer token. */
  token?: string;
  /** Sent with `password`, by basic authentication. */
  user?: string;
  /** That of `user`. */
  password?: string;
  /** Further headers for each request. */
  headers?: Record<string, string>;
}

/** Images share a request up to this size, as many servers hold a whole one in memory. */
const REQUEST_SIZE = 32 << 20;
const DICOM = "application/dicom";

const REFERENCED_SOP_SEQUENCE = "00081199";
const FAILED_SOP_SEQUENCE = "00081198";
const REFERENCED_SOP_INSTANCE_UID = "00081155";
const FAILURE_REASON = "00081197";

function values(dataSet: unknown, tag: string): unknown[] {
  const found = (dataSet as Record<string, { Value?: unknown }> | undefined)?.[tag]?.Value;
  return Array.isArray(found) ? found : [];
}

/** What the Store Instances Response (PS3.18 I.1) says, by UID; `undefined` if the answer is none. */
function readReport({ status, text }: Answer): Map<unknown, Omit<Delivery, "instance">> | undefined {
  const outcomes = new Map<unknown, Omit<Delivery, "instance">>();
  let report: unknown;
  try {
    // Some servers wrap it in a list.
    [report] = [JSON.parse(text)].flat();
  } catch {
    return undefined;
  }
  const uidOf = (item: unknown) => `${values(item, REFERENCED_SOP_INSTANCE_UID)[0]}`.replace(/[\0 ]+$/, "");
  // PS3.18 10.5.3: with any other status, nothing was stored.
  if (status < 300) {
    for (const item of values(report, REFERENCED_SOP_SEQUENCE)) outcomes.set(uidOf(item), {});
  }
  for (const item of values(report, FAILED_SOP_SEQUENCE)) {
    const reason = Number(values(item, FAILURE_REASON)[0]);
    const failure = `The server refused it${reason ? `: ${describeStatus(reason)}` : ""}`;
    outcomes.set(uidOf(item), { failure, transient: isOutOfResources(reason) });
  }
  return outcomes;
}

function* inRequests(instances: StoredInstance[]): Generator<StoredInstance[]> {
  let group: StoredInstance[] = [], size = 0;
  for (const instance of instances) {
    if (group.length && size + instance.length > REQUEST_SIZE) {
      yield group;
      group = [], size = 0;
    }
    group.push(instance);
    size += instance.length;
  }
  if (group.length) yield group;
}

/** Sends by STOW-RS, streaming each image as it is stored. Only one that the answer lists as stored counts as sent. */
export function stowDestination(peer: WebPeer, { idleTimeout }: { idleTimeout: number }): Destination {
  const url = new URL(peer.url);
  url.pathname = url.pathname.replace(/\/*$/, "/studies");
  const name = JSON.stringify(peer.name);
  const authorization = peer.token
    ? `Bearer ${peer.token}`
    : peer.user && basicAuthorization(peer.user, peer.password ?? "");

  /** Gives the deliveries that one request settles, which is all of them if there is one instance. */
  async function request(instances: StoredInstance[], signal: AbortSignal): Promise<Delivery[]> {
    let unreadable: Delivery | undefined;
    async function* read(instance: StoredInstance): AsyncGenerator<Uint8Array> {
      try {
        yield* fileChunks(instance);
      } catch (error) {
        unreadable = { instance, failure: reasonOf(error), transient: true };
        throw error;
      }
    }
    const writer = new MultipartWriter(DICOM);
    const parts = instances.map((instance) => ({
      type: DICOM,
      length: encodeFileHeader(instance).length + instance.length,
      body: read(instance),
    }));
    const headers = {
      ...peer.headers,
      ...authorization && { authorization },
      "content-type": writer.contentType,
      accept: "application/dicom+json",
    };
    // The framing is measured by writing it around empty bodies.
    let length = parts.reduce((sum, part) => sum + part.length, 0);
    for await (const frame of writer.chunks(parts.map((part) => ({ ...part, body: [] })))) {
      length += frame.length;
    }
    const body = { length, chunks: writer.chunks(parts) };
    let answer: Answer;
    try {
      answer = await post(url.href, { name, headers, body, idleTimeout, signal });
    } catch (error) {
      if (unreadable) return [unreadable];
      if (instances.length > 1 && wasCutOff(error)) return [];
      throw error;
    }
    if (unreadable) return [unreadable];
    const { status } = answer, outcomes = readReport(answer);
    if (status < 300 && !outcomes) {
      throw new Error(
        `Cannot post to ${name}: it answered ${status} without a report in DICOM JSON; check the address`,
      );
    }
    // Orthanc passes over an image that it cannot take, and answers 200.
    const unlisted = {
      failure: `The server answered ${status} and did not list it as stored`,
      transient: status < 400 || status >= 500,
    };
    return instances.flatMap((instance) => {
      const outcome = outcomes?.get(instance.sopInstanceUid) ?? (instances.length === 1 && unlisted);
      return outcome ? [{ instance, ...outcome }] : [];
    });
  }

  return {
    via: "STOW-RS",
    async send(instances, { signal, report }) {
      for (const group of inRequests(instances)) {
        const deliveries = await request(group, signal);
        deliveries.forEach(report);
        // Many servers fail a whole request for one image, or for its size. So each of the rest goes alone.
        for (const instance of group) {
          if (deliveries.some((delivery) => delivery.instance === instance)) continue;
          (await request([instance], signal)).forEach(report);
        }
      }
    },
    // The signal ends a request, and nothing is kept between them.
    [Symbol.asyncDispose]: () => Promise.resolve(),
  };
}
