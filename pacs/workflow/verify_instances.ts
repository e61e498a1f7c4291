import type { Logger } from "@gantry/logger";
import type { Archive } from "../archive/archive.ts";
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

async function isIntact(instance: StoredInstance, { log, signal }: Context): Promise<boolean> {
  try {
    // The last chunk comes only if the checksum is right.
    for await (const _ of instance.open()) signal.throwIfAborted();
    return true;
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
  // The archive serves another data set under such a UID than the one that the requester is about to delete.
  const disputed = new Set(
    (await archive.conflicts()).filter((one) => one.sourceAeTitle === aeTitle).map((one) =>
      one.sopInstanceUid
    ),
  );
  const reasons = new Map<InstanceReference, number>();
  const studies = new Set<string>();
  /** So that a request which repeats an instance does not have it read each time. */
  const readings = new Map<string, Promise<boolean>>();

  async function reasonFor(reference: InstanceReference, stored?: StoredInstance): Promise<number> {
    const { sopClassUid, sopInstanceUid: uid } = reference;
    if (!stored) return isStorageClass(sopClassUid) ? Status.NoSuchSopInstance : Status.SopClassNotSupported;
    studies.add(stored.studyInstanceUid);
    if (stored.sopClassUid !== sopClassUid) return Status.ClassInstanceConflict;
    if (disputed.has(uid)) return Status.ProcessingFailure;
    if (!readings.has(uid)) readings.set(uid, isIntact(stored, context));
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
