import type { DataSet } from "../data/data_set.ts";
import { encodeUnchecked } from "../data/encode.ts";
import { parseDataSet } from "../data/parse.ts";
import { type Command, Field } from "./command.ts";
import { Deadline } from "./deadline.ts";
import type { MessageLink } from "./message_link.ts";
import { describeStatus, DimseError, statusKind } from "./status.ts";
import { contextRefusal } from "./store_user.ts";

/** How long a peer has to honour a cancel before the association is aborted. */
const CANCEL_TIME = 10_000;
const CANCELLABLE: number[] = [Field.find, Field.move, Field.get];

export interface QueryResponse {
  command: Command & { status: number };
  identifier?: DataSet;
}

/** The error for a final response that is a failure. `action` completes "Cannot ...". */
export function failure(
  { status, errorComment, errorId }: QueryResponse["command"],
  { action, aeTitle }: { action: string; aeTitle: string },
): DimseError {
  const comment = errorComment ? `: ${errorComment}` : "";
  const message = `Cannot ${action}: ${aeTitle} answered "${describeStatus(status)}"${comment}`;
  return new DimseError(status, message, { errorId });
}

/** Sends a request that has one response, and throws unless that is a success or a warning. */
export async function invoke(
  link: MessageLink,
  options: { command: Command; identifier: DataSet; action: string; signal?: AbortSignal },
): Promise<void> {
  link.association.layer.signal.throwIfAborted();
  for await (const { command } of exchange(link, options)) {
    const kind = statusKind(command.status);
    if (kind !== "failure" && kind !== "cancel") continue;
    throw failure(command, { action: options.action, aeTitle: link.peerAeTitle });
  }
}

/** Sends a request and gives its responses, the final one last. Leaving early cancels it, as `signal` does. */
export async function* exchange(
  link: MessageLink,
  options: {
    command: Command;
    identifier?: DataSet;
    signal?: AbortSignal;
    characterSet?: string;
  },
): AsyncGenerator<QueryResponse> {
  const { command, identifier, signal, characterSet } = options;
  const { association } = link;
  const sopClassUid = command.requestedSopClassUid ?? command.sopClassUid!;
  const context = [...association.contexts.values()].find((context) =>
    context.abstractSyntax === sopClassUid
  );
  if (!context) throw contextRefusal(association, sopClassUid);
  using cleanUp = new DisposableStack();
  const responses = cleanUp.use(
    await link.request(context, { command, dataSet: identifier && encodeUnchecked(identifier, context) }),
  );

  let over = false, cancelled = false;
  const cancel = () => {
    if (over || cancelled) return;
    cancelled = true;
    // PS3.7 9.1: the other services have no cancel, so their answer is only waited for.
    if (CANCELLABLE.includes(command.field)) responses.cancel();
    const { layer } = association;
    const late =
      cleanUp.use(new Deadline(CANCEL_TIME, { peerName: layer.peerName, what: "the cancel" })).signal;
    late.addEventListener("abort", () => layer.abort(late.reason));
  };
  if (signal?.aborted) cancel();
  signal?.addEventListener("abort", cancel);
  try {
    while (!over) {
      const response = await responses.next();
      const { transferSyntax } = response.context;
      over = statusKind(response.command.status!) !== "pending";
      yield {
        command: response.command as QueryResponse["command"],
        identifier: response.identifier &&
          parseDataSet(response.identifier, { transferSyntax, characterSet }),
      };
    }
  } finally {
    signal?.removeEventListener("abort", cancel);
    cancel();
    // The association is fit for another request only after the final response.
    while (!over) {
      over = await responses.next().then(
        ({ command }) => statusKind(command.status!) !== "pending",
        () => true,
      );
    }
  }
}
