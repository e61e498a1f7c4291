import type { Association, PresentationContext } from "../association/association.ts";
import { AssociationError } from "../association/errors.ts";
import { ContextResult, describeContextResult } from "../association/reasons.ts";
import { ChunkReader, type Chunks } from "../data/chunk_reader.ts";
import { padToEven } from "../data/deflate.ts";
import { transcodeDataSet } from "../data/encode.ts";
import type { Instance } from "../data/instance.ts";
import { releasing } from "../data/single_use.ts";
import { encodingOf } from "../data/transfer_syntax.ts";
import { uidName } from "../data/uid.ts";
import { canConvert, convertDataSet } from "../pixels/convert.ts";
import { type Command, Field } from "./command.ts";
import type { MessageLink } from "./message_link.ts";
import { PLAIN_SYNTAXES } from "./query_model.ts";
import { describeStatus, messageOf, statusKind } from "./status.ts";

/** What became of one instance that was to be sent. */
export interface StoreResult<T extends Instance = Instance> {
  /** The instance, as it was given. */
  instance: T;
  /** With a warning, the peer has the instance too. */
  outcome: "success" | "warning" | "failure";
  /** The peer's status, if it came to that. */
  status?: number;
  /** What went wrong, in words. */
  reason?: string;
}

export type Originator = Pick<Command, "moveOriginator" | "moveOriginatorMessageId">;

/** Says why an association has no context for a SOP class. */
export function contextRefusal(
  { request, acceptance, layer }: Association,
  sopClassUid: string,
): AssociationError {
  const ids = request.contexts.filter((context) => context.abstractSyntax === sopClassUid).map(({ id }) =>
    id
  );
  const answer = acceptance.contexts.find(({ id }) => ids.includes(id));
  const why = ids.length
    ? describeContextResult(answer?.result || ContextResult.transferSyntaxes)
    : "it did not propose that class";
  return new AssociationError(
    "CONTEXT_REFUSED",
    `Cannot use ${uidName(sopClassUid)} with ${layer.peerName}: ${why}`,
  );
}

/** The contexts that an instance can go through, best first: its own syntax, then the least work. */
function routes(association: Association, { sopClassUid, transferSyntax }: Instance): PresentationContext[] {
  const forClass = [...association.contexts.values()].filter((context) =>
    context.abstractSyntax === sopClassUid
  );
  if (forClass.length === 0) throw contextRefusal(association, sopClassUid);
  const cost = ({ transferSyntax: to }: PresentationContext) => {
    if (to === transferSyntax) return -1;
    if (PLAIN_SYNTAXES.includes(to)) return PLAIN_SYNTAXES.indexOf(to);
    return encodingOf(to).native ? 2 : 3;
  };
  const usable = forClass.filter((context) => canConvert(transferSyntax, context.transferSyntax));
  if (usable.length) return usable.sort((a, b) => cost(a) - cost(b));
  const accepted = [...new Set(forClass.map((context) => uidName(context.transferSyntax)))].join(", ");
  const message = `Cannot send ${
    uidName(transferSyntax)
  } to ${association.layer.peerName}: it takes only ${accepted}, and there is no lossless conversion`;
  throw new AssociationError("CONTEXT_REFUSED", message);
}

function encoded(instance: Instance, to: string): Chunks | Promise<Chunks> {
  const from = instance.transferSyntax;
  const open = () => instance.open();
  if (from !== to) return convertDataSet(open, { from, to });
  if (instance.length % 2 === 0) return releasing(open());
  // PS3.8 E.1: receivers abort on an odd fragment, so the value at fault is padded.
  return encodingOf(from).deflated ? padToEven(open()) : transcodeDataSet(open, { from, to });
}

/** Opens the data set and reads its start, so that most failures come before the message has begun. */
async function prepare(
  association: Association,
  instance: Instance,
): Promise<[PresentationContext, ChunkReader]> {
  let failure: unknown;
  for (const context of routes(association, instance)) {
    try {
      const reader = new ChunkReader(await encoded(instance, context.transferSyntax));
      reader.unread(await reader.some());
      return [context, reader];
    } catch (error) {
      failure ??= error;
      if (context.transferSyntax === instance.transferSyntax) break;
    }
  }
  throw failure;
}

async function send<T extends Instance>(
  link: MessageLink,
  options: { instance: T; prepared: ReturnType<typeof prepare>; originator?: Originator; onSent(): void },
): Promise<StoreResult<T>> {
  const { instance, originator, onSent } = options;
  try {
    const [context, prepared] = await options.prepared;
    const { sopClassUid, sopInstanceUid } = instance;
    await using reader = prepared;
    const command = { field: Field.store, sopClassUid, sopInstanceUid, priority: 0, ...originator };
    using responses = await link.request(context, { command, dataSet: reader.take() });
    onSent();
    const { status, errorComment } = (await responses.next()).command;
    const kind = statusKind(status!);
    if (kind === "success") return { instance, outcome: kind, status };
    const reason = describeStatus(status!) + (errorComment ? `: ${errorComment}` : "");
    return { instance, outcome: kind === "warning" ? kind : "failure", status, reason };
  } catch (error) {
    return { instance, outcome: "failure", reason: messageOf(error) };
  }
}

/**
 * Sends instances in order over one association, until that ends or `signal` aborts; the first is always
 * answered for. Each is opened while the peer is busy with the one before it.
 */
export async function* sendEach<T extends Instance>(
  link: MessageLink,
  instances: readonly T[],
  { signal, originator }: { signal?: AbortSignal; originator?: Originator },
): AsyncGenerator<StoreResult<T>> {
  const { association } = link;
  let ahead: ReturnType<typeof prepare> | undefined;
  try {
    for (const [i, instance] of instances.entries()) {
      const prepared = ahead ?? prepare(association, instance);
      ahead = undefined;
      const onSent = () => {
        ahead = i + 1 < instances.length ? prepare(association, instances[i + 1]) : undefined;
        // Its failure is reported when its turn comes.
        ahead?.catch(() => {});
      };
      yield await send(link, { instance, prepared, originator, onSent });
      if (signal?.aborted || association.layer.signal.aborted) return;
    }
  } finally {
    await ahead?.then(([, reader]) => reader[Symbol.asyncDispose]()).catch(() => {});
  }
}
