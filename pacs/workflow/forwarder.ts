import type { Logger } from "@gantry/logger";
import type { Archive } from "../archive/archive.ts";
import type { Audit } from "./audit.ts";
import type { Delivery, Destination } from "./destination.ts";
import { compileMatch, FORWARD, MATCH, type Match } from "./forward_rules.ts";
import type { Job, JobQueue } from "./job_queue.ts";

export interface ForwarderOptions {
  archive: Archive;
  /** By the name that rules give. */
  destinations: ReadonlyMap<string, Destination>;
  audit: Audit;
  log: Logger;
}

const BATCH_SIZE = 64;
/** What can stand in a list of UIDs for the archive, and in a command for a peer. */
const NAMEABLE = /^(?!"")[^*?\\\P{ASCII}\p{Cc}]+$/u;

/** Fails the jobs whose image cannot be asked for, and gives the others by UID. */
function byUid<Payload>(jobs: Job<Payload>[]): Map<string, Job<Payload>> {
  const found = new Map<string, Job<Payload>>();
  for (const job of jobs) {
    if (NAMEABLE.test(job.subject)) found.set(job.subject, job);
    else job.fail("Cannot send the image: its SOP Instance UID has characters that no UID may have");
  }
  return found;
}

class Forwarder {
  #options: ForwarderOptions;
  #queue: JobQueue;
  /** By lane, up to a batch of the images that have failed for a transient cause since one last went through. */
  #stalled = new Map<string, Set<string>>();

  constructor(queue: JobQueue, options: ForwarderOptions) {
    this.#queue = queue;
    this.#options = options;
  }

  async match(jobs: Job<Match[]>[], lane: string): Promise<void> {
    const fitting: Job[] = [], deleted: Job[] = [];
    for (const [uid, job] of byUid(jobs)) {
      try {
        const { archive } = this.#options;
        const found = archive.metadata(await archive.retrieve({ SOPInstanceUID: uid }, { level: "IMAGE" }));
        const [image] = await Array.fromAsync(found);
        if (!image) deleted.push(job);
        else if (job.payload.some((match) => compileMatch(match)(image.dataSet))) fitting.push(job);
        else job.done();
      } catch (error) {
        job.fail(error);
      }
    }
    this.#dropDeleted(deleted, lane);
    if (fitting.length) {
      await this.#queue.add(...fitting.map(({ subject }) => ({ kind: FORWARD, lane, subject })));
    }
    for (const job of fitting) job.done();
  }

  async forward(jobs: Job[], { lane, signal }: { lane: string; signal: AbortSignal }): Promise<void> {
    const { archive, destinations, audit } = this.#options;
    const destination = destinations.get(lane);
    if (!destination) {
      throw new Error(
        `Cannot forward to ${
          JSON.stringify(lane)
        }: no such peer; add it to peers or webPeers, or cancel its jobs`,
      );
    }
    const wanted = byUid(jobs);
    if (wanted.size === 0) return;
    const found = await archive.retrieve({ SOPInstanceUID: [...wanted.keys()] }, { level: "IMAGE" });
    const present = new Map(found.map((instance) => [instance.sopInstanceUid, instance]));
    this.#dropDeleted([...wanted.values()].filter(({ subject }) => !present.has(subject)), lane);
    // In the jobs' order, so that an image which brings the destination down is blamed, and goes last next time.
    const instances = [...wanted.keys()].flatMap((uid) => present.get(uid) ?? []);
    if (instances.length === 0) return;

    const stalled = this.#stalled.get(lane) ?? new Set();
    this.#stalled.set(lane, stalled);
    let transientFailures = 0;
    const report = ({ instance: { studyInstanceUid, sopInstanceUid }, failure, transient }: Delivery) => {
      const job = wanted.get(sopInstanceUid)!;
      if (failure === undefined) {
        job.done();
        stalled.clear();
      } else job.fail(failure);
      if (transient) transientFailures++;
      if (transient && stalled.size < BATCH_SIZE) stalled.add(sopInstanceUid);
      audit({
        event: "send",
        who: {},
        via: destination.via,
        what: { to: lane, studyInstanceUid, sopInstanceUid, failure },
      });
    };
    await destination.send(instances, { signal, report });
    // One image proves nothing of the destination, nor do a few that have failed before. But if many were left to their
    // own back-offs, a full destination would be sent the whole backlog every few minutes.
    const untried = jobs.filter(({ attempts }) => attempts === 0).length;
    if (transientFailures === jobs.length && (untried > 1 || stalled.size === BATCH_SIZE)) {
      throw new Error(`Cannot forward to ${JSON.stringify(lane)}: every image fails; its jobs tell why`);
    }
  }

  #dropDeleted(jobs: Job[], to: string): void {
    if (jobs.length === 0) return;
    const what = { to, sopInstanceUids: jobs.map(({ subject }) => subject) };
    this.#options.log.warn("Not forwarded, as the images were deleted", what);
    this.#options.audit({
      event: "change",
      who: {},
      via: "forwarding",
      what: { ...what, cancelled: "deleted" },
    });
    for (const job of jobs) job.done();
  }
}

/** Has a queue run the jobs that the rules make. */
export function handleForwarding(queue: JobQueue, options: ForwarderOptions): void {
  const forwarder = new Forwarder(queue, options);
  queue.handle<Match[]>(MATCH, {
    batchSize: BATCH_SIZE,
    run: (jobs, { lane }) => forwarder.match(jobs, lane),
  });
  queue.handle(FORWARD, {
    batchSize: BATCH_SIZE,
    leastTriedFirst: true,
    run: (jobs, context) => forwarder.forward(jobs, context),
  });
}
