import type { Logger } from "@gantry/logger";
import type { IngestHook } from "../archive/ingest_hook.ts";
import type { Peer } from "../dimse/handlers.ts";
import { stowDestination } from "../web/outbound/stow_destination.ts";
import { callWebhook } from "../web/outbound/webhook.ts";
import { type Destination, dicomDestination } from "../workflow/destination.ts";
import { handleForwarding } from "../workflow/forwarder.ts";
import type { JobTable, LaneSummary } from "../workflow/job_table.ts";
import { queueHook } from "../workflow/queue_hook.ts";
import { stableHandler, type StableStudy } from "../workflow/stable_studies.ts";
import type { Department } from "./department.ts";
import { family } from "./prometheus.ts";
import type { Settings } from "./settings.ts";

/** Told of a stable study. `signal` aborts when the server stops. */
export type StudyStableCallback = (study: StableStudy, context: { signal: AbortSignal }) => unknown;

/** What the settings add to each ingest, if anything. */
export function forwardingHook(
  jobs: JobTable,
  { forward, webhook, stableSeconds, callback }: Settings & { callback: boolean },
): IngestHook | undefined {
  const listeners = [...webhook ? ["webhook" as const] : [], ...callback ? ["callback" as const] : []];
  return queueHook(jobs, { rules: forward, listeners, stableSeconds });
}

interface ForwardingOptions {
  settings: Settings;
  /** Those that can be called. */
  peers: readonly Peer[];
  onStudyStable?: StudyStableCallback;
  log: Logger;
}

/** Starts the department's queue. Disposal stops it, and then ends what it was sending. */
export function startForwarding(
  { archive, db, queue, trail }: Department,
  { settings, peers, onStudyStable, log }: ForwardingOptions,
): AsyncDisposable {
  const { aet, webPeers, webhook, webhookSecret } = settings;
  const idleTimeout = settings.idleSeconds * 1000;
  const stack = new AsyncDisposableStack();
  const destinations = new Map<string, Destination>();
  for (const peer of peers) {
    destinations.set(peer.aeTitle, stack.use(dicomDestination(peer, { callingAeTitle: aet, idleTimeout })));
  }
  for (const peer of webPeers) destinations.set(peer.name, stack.use(stowDestination(peer, { idleTimeout })));
  handleForwarding(queue, { archive, destinations, audit: trail.record, log });

  queue.handle(
    "webhook",
    stableHandler(db, async (study, context) => {
      if (!webhook) throw new Error("Cannot call the webhook: none is set; set it again, or cancel its jobs");
      await callWebhook(study, { url: webhook, secret: webhookSecret, idleTimeout, ...context });
      trail.record({
        event: "send",
        who: {},
        via: "webhook",
        what: { studyInstanceUid: study.studyInstanceUid },
      });
    }),
  );
  // Without one, its jobs are left to a node that has it.
  if (onStudyStable) {
    queue.handle(
      "callback",
      stableHandler(db, async (study, { job, signal }) => {
        try {
          await onStudyStable(study, { signal });
          job.done();
        } catch (error) {
          job.fail(error);
        }
      }),
    );
  }
  stack.use(queue).start();
  return stack;
}

export async function queueGauges(jobs: JobTable): Promise<string> {
  const lanes = await jobs.summary();
  const gauge = (name: string, help: string, read: (lane: LaneSummary) => number) =>
    family(name, help, lanes.map((one) => [{ kind: one.kind, lane: one.lane }, read(one)]));
  return gauge("gantry_queue_jobs", "Jobs that are waiting.", ({ waiting }) => waiting) +
    gauge("gantry_queue_failing_jobs", "Jobs whose last attempt failed.", ({ failing }) => failing) +
    gauge("gantry_queue_held", "1 if the destination takes nothing.", ({ error }) => +(error !== null)) +
    gauge(
      "gantry_queue_oldest_seconds",
      "The age of the oldest job.",
      ({ oldest }) => (Date.now() - +oldest) / 1000,
    );
}
