import { DbError } from "@gantry/db";
import { ArchiveError } from "../archive/errors.ts";
import type { Caller, Handlers } from "../dimse/handlers.ts";
import { DimseError, Status } from "../dimse/status.ts";
import type { CommitmentProvider } from "../workflow/commitment_provider.ts";
import type { PerformedSteps } from "../workflow/worklist/performed_steps.ts";
import type { Worklist } from "../workflow/worklist/worklist.ts";

/** A failure of the database is one that a device should try again after. Its words are for the log alone. */
function refusal(error: unknown, { caller, status }: { caller: Caller; status: number }): unknown {
  if (error instanceof ArchiveError && error.code === "INVALID_QUERY") {
    return new DimseError(Status.DoesNotMatchSopClass, error.message, { cause: error });
  }
  if (!(error instanceof DbError)) return error;
  caller.log.error(error.message, { code: error.code });
  return new DimseError(status, "The archive's database failed; see its log", { cause: error });
}

function durably(caller: Caller, change: Promise<void>): Promise<void> {
  return change.catch((error) =>
    Promise.reject(refusal(error, { caller, status: Status.ResourceLimitation }))
  );
}

/** The handlers of the Modality Worklist, MPPS and Storage Commitment. */
export function workflowHandlers(
  { worklist, performedSteps, commitment }: {
    worklist: Worklist;
    performedSteps: PerformedSteps;
    commitment: CommitmentProvider;
  },
): Handlers {
  return {
    async *worklist({ identifier, signal }, caller) {
      try {
        yield* worklist.find(identifier, { aeTitle: caller.aeTitle, signal });
      } catch (error) {
        throw refusal(error, { caller, status: Status.OutOfResources });
      }
    },
    createStep: (step, caller) => durably(caller, performedSteps.create(step, caller.aeTitle)),
    updateStep: (step, caller) => durably(caller, performedSteps.update(step)),
    commit: (request, caller) =>
      durably(
        caller,
        commitment.accept(request, { aeTitle: caller.aeTitle, address: caller.address.hostname }),
      ),
  };
}
