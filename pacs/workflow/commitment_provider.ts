import type { Logger } from "@gantry/logger";
import type { Archive } from "../archive/archive.ts";
import { DicomClient } from "../dimse/client.ts";
import type { InstanceReference } from "../dimse/commitment.ts";
import type { CommitmentRequest, Peer } from "../dimse/handlers.ts";
import { onAbort } from "../dimse/on_abort.ts";
import { DimseError, messageOf, Status } from "../dimse/status.ts";
import type { Actor, Audit } from "./audit.ts";
import { type Clock, SYSTEM_CLOCK } from "./clock.ts";
import type { Job, JobQueue } from "./job_queue.ts";
import type { NewJob } from "./job_table.ts";
import { type Verification, verifyInstances } from "./verify_instances.ts";

const KIND = "commit";
/** Most requesters release as soon as they have the response, and some take a report that crosses it badly. */
const RELEASE_TIME = 200;
/** How long the node that has the association has to itself, before the queue may give the job to any. */
const HEAD_START = 3000;
const ANSWER_TIME = 10_000;
const CALL_TIME = 60_000;
const GIVE_UP_DAYS = 7;
/** Reports that may wait before a caller that is no peer is refused, since its own can never be brought to it. */
const MAX_WAITING = 1000;
const MAX_AUDITED_FAILURES = 100;

/** The payload of a job, whose lane is the requester's AE title and whose subject is the transaction's UID. */
interface Order {
  who: Actor;
  requested: number;
  instances: readonly InstanceReference[];
}

/** An attempt to report on the request's own association. */
interface Attempt {
  reported: Promise<boolean>;
  /** Whether the queue has come to the job meanwhile, and takes over if the attempt fails. */
  awaited: boolean;
}

export interface CommitmentOptions {
  queue: JobQueue;
  /** Our own, to call back with. */
  aeTitle: string;
  peers: readonly Peer[];
  audit: Audit;
  log: Logger;
  clock?: Clock;
}

/**
 * Provides Storage Commitment (PS3.4 J.3). An accepted request is a job in the queue until its result is delivered.
 * No result is stored: each attempt reads the instances again.
 */
export class CommitmentProvider implements AsyncDisposable {
  #archive: Archive;
  #options: CommitmentOptions;
  #clock: Clock;
  #stopping = new AbortController();
  #attempts = new Map<string, Attempt>();
  #running = new Set<Promise<unknown>>();
  /** By association, each of which has its requests verified one at a time. */
  #lastAttempts = new WeakMap<AbortSignal, Promise<unknown>>();

  constructor(archive: Archive, options: CommitmentOptions) {
    this.#archive = archive;
    this.#options = options;
    this.#clock = options.clock ?? SYSTEM_CLOCK;
    options.queue.handle<Order>(KIND, { run: ([job], context) => this.#callBack(job, context) });
  }

  /** Resolves once the request would survive a crash. The result follows. */
  async accept(request: CommitmentRequest, who: Actor & { aeTitle: string }): Promise<void> {
    const { queue, log } = this.#options;
    const { transactionUid, instances } = request;
    if (
      !this.#peer(who.aeTitle) &&
      (await queue.list({ kind: KIND }, { limit: MAX_WAITING })).next !== null
    ) {
      throw new DimseError(
        Status.ResourceLimitation,
        "Too many reports wait, and the caller is no known peer",
      );
    }
    const payload: Order = { who, requested: this.#clock.now(), instances };
    const job = { kind: KIND, lane: who.aeTitle, subject: transactionUid, payload };
    await queue.add({ ...job, delay: HEAD_START });

    const name = JSON.stringify([job.lane, job.subject]);
    const reported = Promise.resolve(this.#lastAttempts.get(request.signal))
      .then(() => this.#reportBack(request, job));
    const attempt = { reported, awaited: false };
    this.#lastAttempts.set(request.signal, reported);
    this.#attempts.set(name, attempt);
    const settled = reported.then(async (delivered) => {
      // The requester has asked again under the same UID, so the job is that request's.
      if (this.#attempts.get(name) !== attempt) return;
      if (delivered) await queue.cancel({ kind: KIND, lane: job.lane, subject: job.subject });
      else if (!attempt.awaited) await queue.add(job);
    }).catch((error) => log.error("Cannot update the queue; a report may be repeated", { error })).finally(
      () => {
        if (this.#attempts.get(name) === attempt) this.#attempts.delete(name);
        this.#running.delete(settled);
      },
    );
    this.#running.add(settled);
  }

  /** Leaves what is not reported yet to the queue. */
  async [Symbol.asyncDispose](): Promise<void> {
    this.#stopping.abort();
    await Promise.all(this.#running);
  }

  #peer(aeTitle: string): Peer | undefined {
    return this.#options.peers.find((peer) => peer.aeTitle === aeTitle);
  }

  #verify(
    order: Order,
    { aeTitle, signal }: { aeTitle: string; signal: AbortSignal },
  ): Promise<Verification> {
    return verifyInstances(order.instances, {
      archive: this.#archive,
      aeTitle,
      log: this.#options.log,
      signal,
    });
  }

  /** Waits for `work` for up to `time` ms, and tells whether it ended. */
  async #within(
    time: number,
    { work, signal }: { work?: Promise<void>; signal: AbortSignal },
  ): Promise<boolean> {
    const over = Promise.withResolvers<boolean>();
    using _timer = this.#clock.after(time, () => over.resolve(false));
    using _listener = onAbort(signal, () => over.resolve(false));
    work?.then(() => over.resolve(true), over.reject);
    if (signal.aborted) over.resolve(false);
    return await over.promise;
  }

  /** Tries the request's own association, and tells whether the requester took the result. */
  async #reportBack(request: CommitmentRequest, job: NewJob & { payload: Order }): Promise<boolean> {
    const { lane: aeTitle, subject: transactionUid, payload: order } = job;
    const signal = AbortSignal.any([request.signal, this.#stopping.signal]);
    try {
      const wait = Math.max(0, order.requested + RELEASE_TIME - this.#clock.now());
      await this.#within(wait, { signal });
      signal.throwIfAborted();
      const result = await this.#verify(order, { aeTitle, signal });
      // Not `signal`: the release may follow the answer so closely that it is seen first.
      const work = request.report(result);
      if (!await this.#within(ANSWER_TIME, { work, signal: this.#stopping.signal })) return false;
      this.#record(result, { order, transactionUid, association: "same" });
      return true;
    } catch (error) {
      this.#options.log.debug("The report needs a new association", {
        transactionUid,
        reason: messageOf(error),
      });
      return false;
    }
  }

  async #callBack(
    job: Job<Order>,
    { lane: aeTitle, signal }: { lane: string; signal: AbortSignal },
  ): Promise<void> {
    const { subject: transactionUid, payload: order } = job;
    const { audit, log } = this.#options;
    const attempt = this.#attempts.get(JSON.stringify([aeTitle, transactionUid]));
    if (attempt) attempt.awaited = true;
    if (await attempt?.reported) return job.done();
    if (this.#clock.now() - order.requested > GIVE_UP_DAYS * 86_400_000) {
      const problem = `The result could not be delivered in ${GIVE_UP_DAYS} days`;
      log.error(problem, { aeTitle, transactionUid });
      audit({ event: "commit", who: order.who, via: "N-EVENT-REPORT", what: { transactionUid, problem } });
      return job.done();
    }
    const peer = this.#peer(aeTitle);
    if (!peer) {
      throw new Error(
        `Cannot report to "${aeTitle}": no such peer with a port; add --peer ${aeTitle}=HOST:PORT`,
      );
    }

    const result = await this.#verify(order, { aeTitle, signal });
    await using client = new DicomClient(peer, { callingAeTitle: this.#options.aeTitle });
    using _ = onAbort(signal, () => client.close());
    try {
      await client.reportCommitment({ ...result, transactionUid }, { signal, timeout: CALL_TIME });
    } catch (error) {
      // The peer is there, and has something against this one transaction.
      if (error instanceof DimseError) return job.fail(error);
      throw error;
    }
    job.done();
    this.#record(result, { order, transactionUid, association: "new" });
  }

  #record(
    { committed, failed, studyInstanceUids }: Verification,
    { order, ...report }: { order: Order; transactionUid: string; association: "same" | "new" },
  ): void {
    const { audit, log } = this.#options;
    const counts = { ...report, committed: committed.length, failed: failed.length };
    log[failed.length ? "warn" : "info"]("Commitment reported", { aeTitle: order.who.aeTitle, ...counts });
    audit({
      event: "commit",
      who: order.who,
      via: "N-EVENT-REPORT",
      what: { ...counts, studyInstanceUids, failures: failed.slice(0, MAX_AUDITED_FAILURES) },
    });
  }
}
