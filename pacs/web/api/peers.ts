import { AssociationError } from "../../association/errors.ts";
import { DicomClient } from "../../dimse/client.ts";
import type { Peer } from "../../dimse/handlers.ts";
import { DimseError } from "../../dimse/status.ts";
import type { Exchange } from "../exchange.ts";
import { HttpError, quote } from "../http/errors.ts";
import { readFields } from "../http/json_body.ts";
import { jsonReply } from "../http/reply.ts";
import { instancesOf, onePatient } from "../resource.ts";

const ECHO_TIMEOUT = 10_000;

/** Names each field, because a peer also holds keys and passwords. */
export function shownPeer({ aeTitle, hostname, port, tls }: Partial<Peer>): object {
  return { aeTitle, hostname, port, tls: tls ? true : undefined };
}

export function listPeers(exchange: Exchange): Response {
  return jsonReply(exchange, exchange.service.peers?.map(shownPeer) ?? []);
}

/** Only a configured peer is ever called: a request cannot name an address. */
async function withPeer<T>(
  { service, params }: Exchange,
  work: (client: DicomClient) => Promise<T>,
): Promise<T> {
  const peer = service.peers?.find(({ aeTitle }) => aeTitle === params.aet);
  if (!peer) {
    throw new HttpError(404, `There is no peer ${quote(params.aet!)}; add it with --peer AET=HOST:PORT`);
  }
  const { port } = peer;
  if (port === undefined) {
    throw new HttpError(409, `Cannot call ${quote(peer.aeTitle)}: it has no port; give it one`);
  }
  await using client = new DicomClient({ ...peer, port }, { callingAeTitle: service.dicom?.aeTitle });
  const stop = () => client.close();
  service.signal?.addEventListener("abort", stop);
  try {
    return await work(client);
  } catch (error) {
    if (service.signal?.aborted) throw new HttpError(503, "The archive is stopping");
    throw error instanceof AssociationError || error instanceof DimseError
      ? new HttpError(502, error.message)
      : error;
  } finally {
    service.signal?.removeEventListener("abort", stop);
  }
}

export function echo(exchange: Exchange): Promise<Response> {
  return withPeer(exchange, async (client) => {
    const start = performance.now();
    await client.echo({ timeout: ECHO_TIMEOUT, signal: exchange.service.signal });
    return jsonReply(exchange, { milliseconds: Math.round((performance.now() - start) * 10) / 10 });
  });
}

export function send(exchange: Exchange): Promise<Response> {
  const { service: { log, signal }, params, url } = exchange;
  return withPeer(exchange, async (client) => {
    const order = await readFields(exchange, {
      required: ["studyInstanceUid"],
      optional: ["seriesInstanceUid", "patientId", "issuerOfPatientId"],
    });
    Object.assign(params, { study: order.studyInstanceUid, series: order.seriesInstanceUid });
    if (order.patientId !== undefined) url.searchParams.set("PatientID", order.patientId);
    if (order.issuerOfPatientId !== undefined) {
      url.searchParams.set("IssuerOfPatientID", order.issuerOfPatientId);
    }
    const instances = await instancesOf(exchange, await onePatient(exchange));
    exchange.audit("send", { ...order, to: params.aet, instances: instances.length });
    const results = await client.store(instances, { signal });
    const { success = [], warning = [], failure = [] } = Object.groupBy(results, ({ outcome }) => outcome);
    const counts = { completed: success.length, warning: warning.length, failed: failure.length };
    log[failure.length ? "warn" : "info"]("Study sent", {
      to: params.aet,
      studyInstanceUid: params.study,
      ...counts,
    });
    const failures = failure.map(({ instance, reason }) => ({
      sopInstanceUid: instance.sopInstanceUid,
      reason,
    }));
    return jsonReply(exchange, { ...counts, failures });
  });
}
