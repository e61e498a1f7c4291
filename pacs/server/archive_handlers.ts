import type { Archive } from "../archive/archive.ts";
import { ArchiveError } from "../archive/errors.ts";
import type { Receipt } from "../archive/ingest.ts";
import { singleUseChunks } from "../data/single_use.ts";
import type { Caller, Handlers, Peer } from "../dimse/handlers.ts";
import { DimseError, Status } from "../dimse/status.ts";

/** The status for an archive's failure. What it says of paths and disks goes to the log, and not to the peer. */
function refusal(error: unknown, { caller, failure }: { caller: Caller; failure: number }): unknown {
  if (!(error instanceof ArchiveError)) return error;
  if (error.code === "INVALID_QUERY") {
    return new DimseError(Status.DoesNotMatchSopClass, error.message, { cause: error });
  }
  caller.log.error(error.message, { code: error.code });
  const comment = error.code === "DISK_FULL"
    ? "The archive's disk is full"
    : "The archive's storage failed; see its log";
  return new DimseError(failure, comment, { cause: error });
}

/** The handlers that make a DICOM server of an archive. `onStored` is told before the sender is. */
export function archiveHandlers(
  archive: Archive,
  { peers = [], onStored }: {
    peers?: readonly Peer[];
    onStored?: (receipt: Receipt, caller: Caller) => void;
  } = {},
): Handlers {
  return {
    reuseBuffers: true,
    async store(instance, caller) {
      // A7xx tells a device to keep the image and try again, which is right for any failure of ours.
      const receipt = await archive.store(instance).catch((error) => {
        throw refusal(error, { caller, failure: Status.OutOfResources });
      });
      const { outcome, sopInstanceUid } = receipt;
      onStored?.(receipt, caller);
      caller.log.debug("Instance received", { sopInstanceUid, outcome });
      // A failure would have the device retry for ever, and hold up all that is queued behind the image.
      if (outcome === "conflict") {
        return { status: Status.Warning, comment: "Another data set has this UID; this one is kept aside" };
      }
    },
    async *find({ identifier, level, signal }, caller) {
      try {
        yield* archive.find(identifier, { level, signal });
      } catch (error) {
        throw refusal(error, { caller, failure: Status.CannotUnderstand });
      }
    },
    async retrieve({ identifier, level }, caller) {
      const instances = await archive.retrieve(identifier, { level }).catch((error) => {
        throw refusal(error, { caller, failure: Status.UnableToCalculateMatches });
      });
      return instances.map((instance) => ({ ...instance, open: () => singleUseChunks(instance.open()) }));
    },
    destination(aeTitle) {
      const peer = peers.find((peer) => peer.aeTitle === aeTitle);
      if (!peer) {
        throw new DimseError(
          Status.MoveDestinationUnknown,
          `No such peer with a port; add --peer ${aeTitle}=HOST:PORT`,
        );
      }
      return peer;
    },
  };
}
