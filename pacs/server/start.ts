import { consoleWriter, createLogger, fileWriter } from "@gantry/logger";
import type { Address, Logger } from "../borrowed_types.ts";
import type { Archive } from "../archive/archive.ts";
import type { AssociationSummary } from "../dimse/handlers.ts";
import { CommitmentProvider } from "../workflow/commitment_provider.ts";
import { PerformedSteps } from "../workflow/worklist/performed_steps.ts";
import { type Worklist, worklistIn } from "../workflow/worklist/worklist.ts";
import { callablePeers } from "./certificates.ts";
import { openDepartment } from "./department.ts";
import { queueGauges, startForwarding, type StudyStableCallback } from "./forwarding.ts";
import { type HttpListener, listenHttp } from "./http.ts";
import { httpsPair } from "./https.ts";
import { cannotListen, invalidSetting } from "./checks.ts";
import { listenDicom } from "./dicom.ts";
import { archiveGauges, diskGauges, Metrics } from "./metrics.ts";
import { family } from "./prometheus.ts";
import { openAccounts } from "./accounts/accounts.ts";
import { checkSettings, completeSettings, type Settings } from "./settings.ts";
import { workflowHandlers } from "./workflow_handlers.ts";

/** How to start the archive's server. */
export interface StartOptions extends Partial<Settings> {
  /** In place of the log that `logLevel` and `logFile` describe. */
  log?: Logger;
  /** Called when a study has had no new image for `stableSeconds`, and again later if it throws. */
  onStudyStable?: StudyStableCallback;
}

/** The archive with its DICOM and HTTP listeners. Disposal closes it. */
export interface ArchiveServer extends AsyncDisposable {
  /** What it serves. */
  readonly archive: Archive;
  /** What it answers Modality Worklist queries from. */
  readonly worklist: Worklist;
  /** Where it listens for DICOM. */
  readonly dicom: Address;
  /** Where it listens for DICOM over TLS, if it does. With `tlsOnly`, `dicom` is the same. */
  readonly dicomTls: Address | undefined;
  /** Where it listens for HTTP. */
  readonly http: Address;
  /** Stops listening, lets associations and requests finish for up to `timeout` ms (default `drainSeconds`), and closes the archive. */
  close(options?: { timeout?: number }): Promise<void>;
}

async function checkViewer(folder: string): Promise<void> {
  const found = await Deno.stat(`${folder}/index.html`).then(({ isFile }) => isFile, () => false);
  if (!found) {
    throw invalidSetting("the viewer", folder, "it has no index.html; give the dist folder of OHIF");
  }
}

/** Opens an archive and serves it, as `gantry serve` does. */
export async function startServer(options: StartOptions = {}): Promise<ArchiveServer> {
  const settings = completeSettings(checkSettings(options, (key) => key));
  const { host, httpHost = host, httpPort, logFile, viewer } = settings;
  const peers = await callablePeers(settings);
  const https = await httpsPair(settings);
  if (viewer) await checkViewer(viewer);
  await using stack = new AsyncDisposableStack();
  const log = options.log ??
    stack.use(
      createLogger({
        level: settings.logLevel,
        writers: [consoleWriter(), ...logFile ? [fileWriter(logFile)] : []],
      }),
    );
  const { onStudyStable } = options;
  const department = stack.use(
    await openDepartment(settings, { log, kind: "server", callback: onStudyStable !== undefined }),
  );
  const { archive, db, trail, queue } = department;
  stack.use(startForwarding(department, { settings, peers, onStudyStable, log }));

  const accounts = await openAccounts(db);
  const metrics = new Metrics();
  const associations: AssociationSummary[] = [];
  const worklist = worklistIn(db), performedSteps = new PerformedSteps(db);
  const commitment = stack.use(
    new CommitmentProvider(archive, { queue, aeTitle: settings.aet, peers, audit: trail.record, log }),
  );
  const workflow = workflowHandlers({ worklist, performedSteps, commitment });
  const shared = { worklist, performedSteps, peers, accounts, queue, audit: trail.record, log };
  const dicom = stack.use(
    await listenDicom(settings, { ...shared, archive, workflow, metrics, associations }),
  );
  metrics.add(
    archiveGauges(archive),
    () => queueGauges(queue),
    diskGauges(settings.storage ?? settings.data),
    () => family("gantry_dicom_associations", "Associations that are established.", dicom.associations),
    () => family("gantry_audit_unwritten", "Entries that the audit log could not take.", trail.unwritten),
  );

  let http: HttpListener;
  try {
    http = await listenHttp(archive, {
      ...settings,
      ...shared,
      metrics: () => metrics.format(),
      onResponse: (summary) => metrics.httpRequest(summary),
      peers: settings.peers.map(({ aeTitle, hostname }) =>
        peers.find((peer) => peer.aeTitle === aeTitle) ?? { aeTitle, hostname }
      ),
      https,
      hostname: httpHost,
      port: httpPort,
      dicom: { aeTitle: settings.aet, ...dicom.address },
      associations: () => associations,
    });
  } catch (cause) {
    throw cannotListen(cause, { host: httpHost, port: httpPort, flag: "--http-port" });
  }

  const resources = stack.move();
  let closed: Promise<void> | undefined;
  async function close({ timeout = settings.drainSeconds * 1000 } = {}): Promise<void> {
    // Both at once, so that a balancer's health check fails while the associations drain.
    await Promise.all([http.close(timeout), dicom.close({ timeout })]);
    await (closed ??= resources.disposeAsync());
  }
  return {
    archive,
    worklist,
    dicom: dicom.address,
    dicomTls: dicom.tlsAddress,
    http: http.address,
    close,
    [Symbol.asyncDispose]: () => close(),
  };
}
