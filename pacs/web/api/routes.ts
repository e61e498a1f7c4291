import { instanceFrom } from "../../data/instance.ts";
import { sampleStudy } from "../../data/sample_study.ts";
import type { Exchange } from "../exchange.ts";
import { HttpError } from "../http/errors.ts";
import { jsonReply } from "../http/reply.ts";
import type { Routes } from "../http/router.ts";
import { subjectOf } from "../http/run_route.ts";
import { auditStore, instancesOf, notFound, onePatient } from "../resource.ts";
import { VERSION } from "../version.ts";
import { zipReply } from "../zip.ts";
import { ACCOUNT_ROUTES } from "./account_routes.ts";
import { listChanges, streamChanges } from "./changes.ts";
import { discardConflict, listConflicts } from "./conflicts.ts";
import { describeApi } from "./openapi.ts";
import { echo, listPeers, send, shownPeer } from "./peers.ts";
import { QUEUE_ROUTES } from "./queue.ts";
import { WORKLIST_ROUTES } from "./worklist.ts";

async function statistics(exchange: Exchange): Promise<Response> {
  const { archive, dicom, viewer } = exchange.service;
  return jsonReply(exchange, {
    ...await archive.statistics(),
    version: VERSION,
    dicom: dicom && shownPeer(dicom),
    viewer: viewer !== undefined,
  });
}

async function remove(exchange: Exchange): Promise<Response> {
  const { service: { archive, log }, params, path } = exchange;
  // A sender may give a series the UID "..", and clients resolve STUDY/series/.. to STUDY/ before they ask.
  if (path.endsWith("/")) {
    throw new HttpError(400, 'Cannot delete at an address that ends in "/" or "..": end it with a UID');
  }
  const resource = await onePatient(exchange);
  const instances = await archive.delete(resource.keys, { level: params.series ? "SERIES" : "STUDY" });
  if (instances === 0) throw notFound(resource);
  exchange.audit("delete", { ...subjectOf(exchange), instances });
  log.info("Deleted", { studyInstanceUid: params.study, seriesInstanceUid: params.series, instances });
  return jsonReply(exchange, { instances });
}

async function zip(exchange: Exchange): Promise<Response> {
  return await zipReply(exchange, await instancesOf(exchange));
}

async function storeSample(exchange: Exchange): Promise<Response> {
  let studyInstanceUid;
  for (const slice of sampleStudy()) {
    ({ studyInstanceUid } = auditStore(
      exchange,
      await exchange.service.archive.store(await instanceFrom(slice)),
    ));
  }
  return jsonReply(exchange, { studyInstanceUid });
}

export const API_ROUTES: Routes = {
  ...ACCOUNT_ROUTES,
  ...QUEUE_ROUTES,
  ...WORKLIST_ROUTES,
  "GET /api/statistics": { needs: "read", audit: false, action: statistics },
  "GET /api/peers": {
    needs: "read",
    audit: false,
    action: listPeers,
  },
  "POST /api/peers/{aet}/echo": { needs: "write", audit: false, action: echo },
  "POST /api/peers/{aet}/send": { needs: "write", audit: "send", action: send },
  "GET /api/associations": {
    needs: "read",
    audit: false,
    action: (exchange) => jsonReply(exchange, exchange.service.associations?.() ?? []),
  },
  "DELETE /api/studies/{study}": { needs: "admin", audit: "delete", action: remove },
  "DELETE /api/studies/{study}/series/{series}": { needs: "admin", audit: "delete", action: remove },
  "GET /api/studies/{study}/zip": { needs: "read", audit: "retrieve", action: zip },
  "GET /api/studies/{study}/series/{series}/zip": { needs: "read", audit: "retrieve", action: zip },
  "GET /api/conflicts": { needs: "read", audit: "query", action: listConflicts },
  "DELETE /api/conflicts/{name}": { needs: "admin", audit: "delete", action: discardConflict },
  "GET /api/changes": { needs: "read", audit: "query", action: listChanges },
  "GET /api/changes/stream": { needs: "read", audit: "query", action: streamChanges },
  "POST /api/sample": { needs: "write", audit: "store", action: storeSample },
  "GET /api/openapi.json": {
    needs: "anyone",
    audit: false,
    action: (exchange) => jsonReply(exchange, describeApi(API_ROUTES)),
  },
};
