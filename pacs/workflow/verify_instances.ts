import type { Logger } from "@gantry/logger";
import type { Archive } from "../archive/archive.ts";
import { type Conflict, conflictKey } from "../archive/conflicts.ts";
import type { StoredInstance } from "../archive/stored_instance.ts";
import { isStorageClass } from "../data/sop_class.ts";
import type { CommitmentResult, InstanceReference } from "../dimse/commitment.ts";
import { Status } from "../dimse/status.ts";

const LOOK_UP_SIZE = 500;
const READERS = 4;

export interface Verification extends Omit<CommitmentResult, "transactionUid"> {
  /** Of the instances that were found. */
  studyInstanceUids: string[];
}

interface Context {
  archive: Archive;
  /** Who asks. */
  aeTitle: string;
  log: Logger;
  signal: AbortSignal;
}

async function lookUp(
  archive: Archive,
  references: InstanceReference[],
): Promise<Map<string, StoredInstance>> {
  // What would select other instances as a key names none.
  const uids = references.map((one) => one.sopInstanceUid).filter((uid) => !/[\\*?"]/.test(uid));
  const found = uids.length ? await archive.retrieve({ SOPInstanceUID: uids }, { level: "IMAGE" }) : [];
  return new Map(found.map((instance) => [instance.sopInstanceUid, instance]));
}

/**
 * The conflicts that may hold what the requester is about to delete. Many devices store under another title than they
 * ask with, so those of other senders count too, unless the requester itself sent what is stored.
 */
function rivalsOf(
  stored: StoredInstance,
  { conflicts, aeTitle }: { conflicts: Conflict[]; aeTitle: string },
): Conflict[] {
  return conflicts.filter((one) => one.sourceAeTitle === aeTitle || stored.sourceAeTitle !== aeTitle);
}

/** Whether an instance reads as it was stored, and is the very data set that each of its rivals is. */
async function isSound(
  instance: StoredInstance,
  rivals: Conflict[],
  { log, signal }: Context,
): Promise<boolean> {
  // The last chunk comes only if the checksum is right.
  async function* chunks(): AsyncGenerator<Uint8Array> {
    for await (const chunk of instance.open()) {
      signal.throwIfAborted();
      yield chunk;
    }
  }
  try {
    if (rivals.length === 0) {
      for await (const _ of chunks());
      return true;
    }
    // A conflict outlasts the deletion and resend that settle it.
    const key = await conflictKey(chunks(), instance.transferSyntax);
    return rivals.every(({ file }) => file === key);
  } catch (error) {
    signal.throwIfAborted();
    log.error("Cannot commit to an instance", { sopInstanceUid: instance.sopInstanceUid, error });
    return false;
  }
}

/** Reads each instance to its end, and gives those that are not as they were stored a reason of PS3.3 C.14.1.1. */
export async function verifyInstances(
  references: readonly InstanceReference[],
  context: Context,
): Promise<Verification> {
  const { archive, aeTitle, signal } = context;
  const sopInstanceUids = references.map((one) => one.sopInstanceUid);
  const conflicts = Map.groupBy(await archive.conflicts({ sopInstanceUids }), (one) => one.sopInstanceUid);
  const reasons = new Map<InstanceReference, number>();
  const studies = new Set<string>();
  /** So that a request which repeats an instance does not have it read each time. */
  const readings = new Map<string, Promise<boolean>>();

  async function reasonFor(reference: InstanceReference, stored?: StoredInstance): Promise<number> {
    const { sopClassUid, sopInstanceUid: uid } = reference;
    if (!stored) return isStorageClass(sopClassUid) ? Status.NoSuchSopInstance : Status.SopClassNotSupported;
    studies.add(stored.studyInstanceUid);
    if (stored.sopClassUid !== sopClassUid) return Status.ClassInstanceConflict;
    if (!readings.has(uid)) {
      const rivals = rivalsOf(stored, { conflicts: conflicts.get(uid) ?? [], aeTitle });
      readings.set(uid, isSound(stored, rivals, context));
    }
    return await readings.get(uid) ? Status.Success : Status.ProcessingFailure;
  }

  for (let at = 0; at < references.length; at += LOOK_UP_SIZE) {
    signal.throwIfAborted();
    const batch = references.slice(at, at + LOOK_UP_SIZE);
    const stored = await lookUp(archive, batch);
    const left = batch.values();
    await Promise.allSettled(Array.from({ length: READERS }, async () => {
      for (const one of left) reasons.set(one, await reasonFor(one, stored.get(one.sopInstanceUid)));
    }));
  }
  signal.throwIfAborted();

  const result: Verification = { committed: [], failed: [], studyInstanceUids: [...studies] };
  for (const reference of references) {
    const reason = reasons.get(reference) ?? Status.ProcessingFailure;
    if (reason === Status.Success) result.committed.push(reference);
    else result.failed.push({ ...reference, reason });
  }
  return result;
}
