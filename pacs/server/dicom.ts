import type { Logger } from "@gantry/logger";
import { NetError } from "@gantry/net";
import type { Archive } from "../archive/archive.ts";
import type { StoredInstance } from "../archive/stored_instance.ts";
import type { AssociationSummary, Handlers, Peer } from "../dimse/handlers.ts";
import { type DicomServer, serveDicom } from "../dimse/server.ts";
import type { Accounts } from "../web/accounts.ts";
import { isLoopback } from "../web/http/origins.ts";
import type { Audit } from "../workflow/audit.ts";
import { DicomAccess } from "./access.ts";
import { addressMatcher } from "./addresses.ts";
import { archiveHandlers } from "./archive_handlers.ts";
import { serverTls } from "./certificates.ts";
import { cannotListen, ServerError } from "./checks.ts";
import { DicomAudit } from "./dicom_audit.ts";
import type { Metrics } from "./metrics.ts";
import type { Settings } from "./settings.ts";

const KEPT_ASSOCIATIONS = 100;

interface Wiring {
  archive: Archive;
  /** Those of the worklist, MPPS and commitment. */
  workflow: Handlers;
  peers: readonly Peer[];
  accounts: Accounts;
  audit: Audit;
  metrics: Metrics;
  /** Gets the latest associations, newest first. */
  associations: AssociationSummary[];
  log: Logger;
}

function auditedHandlers({ archive, peers, workflow }: Wiring, audit: DicomAudit): Handlers {
  const plain = {
    ...workflow,
    ...archiveHandlers(archive, { peers, onStored: (receipt, caller) => audit.stored(receipt, caller) }),
  };
  return {
    ...plain,
    find(query, caller) {
      audit.queried(query.identifier, caller);
      return plain.find!(query, caller);
    },
    worklist(query, caller) {
      audit.queried(query.identifier, caller);
      return plain.worklist!(query, caller);
    },
    commit(request, caller) {
      audit.commitmentAsked(request, caller);
      return plain.commit!(request, caller);
    },
    async retrieve(query, caller) {
      const instances = await plain.retrieve!(query, caller) as StoredInstance[];
      audit.retrieved({ identifier: query.identifier, instances }, caller);
      return instances;
    },
  };
}

/** The archive's DICOM ports, on which every request passes the access rules and reaches the audit log. */
export async function listenDicom(settings: Settings, wiring: Wiring): Promise<DicomServer> {
  const { host, port, tlsPort, tlsOnly, trustedProxies } = settings;
  const { accounts, metrics, associations, log } = wiring;
  const tls = await serverTls(settings);
  const isProxy = addressMatcher(trustedProxies);
  let exposed = true;
  const access = new DicomAccess(settings, { accounts, exposed: () => exposed });
  const audit = new DicomAudit(wiring.audit, (caller) => access.userOf(caller));
  const server = await serveDicom({
    ...auditedHandlers(wiring, audit),
    aeTitle: settings.aet,
    hostname: host,
    port: tlsOnly ? tlsPort : port,
    tls: tls && { ...tls, port: tlsOnly ? undefined : tlsPort },
    isProxy: ({ hostname }) => isProxy(hostname),
    maxAssociations: settings.maxAssociations,
    idleTimeout: settings.idleSeconds * 1000,
    relationalQueries: true,
    screen: (caller) => access.screen(caller),
    authorize(request, caller) {
      audit.begin(request, caller);
      access.authorize(request, caller);
    },
    onRequestEnd(summary, caller) {
      audit.end(summary, caller);
      metrics.dicomRequest(summary);
    },
    onAssociationEnd(summary) {
      audit.associationEnded(summary);
      metrics.association(summary);
      if (associations.unshift(summary) > KEPT_ASSOCIATIONS) associations.pop();
    },
    log,
  }).catch((cause) => {
    if (cause instanceof NetError && cause.code === "TLS_FAILED") {
      const message = cause.message.replace(/tls\.(\w)/g, (_, first) => `tls${first.toUpperCase()}`);
      throw new ServerError("INVALID_SETTING", message, { cause });
    }
    const onTls = tls && cause.message.includes(`:${tlsPort}:`);
    throw cannotListen(
      cause,
      onTls ? { host, port: tlsPort, flag: "--tls-port" } : { host, port, flag: "--port" },
    );
  });
  exposed = !isLoopback(server.address.hostname) || trustedProxies.length > 0;
  return server;
}
