import { Queue } from "@gantry/thread";
import type { Association, PresentationContext } from "../association/association.ts";
import { AssociationError } from "../association/errors.ts";
import { FragmentWriter } from "../association/fragment_writer.ts";
import type { Chunks } from "../data/chunk_reader.ts";
import { Body } from "./body.ts";
import { type Command, encodeCommand, Field, RESPONSE } from "./command.ts";
import { type MessageHead, MessageReader } from "./message_reader.ts";
import { messageOf } from "./status.ts";

/** A message whose data set, if it has one, is an identifier in memory. */
export interface Message extends MessageHead {
  identifier?: Uint8Array;
}

export interface Request extends Message {
  /** The data set of a C-STORE, as it arrives. */
  body?: AsyncIterable<Uint8Array>;
  /** Aborted by a C-CANCEL, and when the association ends. */
  signal: AbortSignal;
}

/** The final response to a request. */
export interface Reply extends Omit<Command, "field"> {
  status: number;
  identifier?: Uint8Array;
}

/** The responses to a request that we sent. Disposal stops listening. */
export interface Responses extends Disposable {
  next(): Promise<Message>;
  /** Sends C-CANCEL. */
  cancel(): void;
}

/** Reading pauses at this many requests, from a peer that does not wait for its answers. */
const MAX_OUTSTANDING = 16;
const GATHER_LIMIT = 1 << 16;

/**
 * Carries messages both ways over an association. It keeps reading while a request is served, so that a
 * cancel, an abort or the answer to a sub-operation is seen at once. Requests are served one at a time.
 */
export class MessageLink {
  /** Settles when no request is being served and no more can come. */
  readonly finished: Promise<void>;
  /** When it last had nothing to do; `undefined` while it has. */
  idleSince: number | undefined;
  #reader: MessageReader;
  #writer: FragmentWriter;
  #serve: (request: Request) => Promise<Reply>;
  #serving: boolean;
  #recycling: boolean;
  #outstanding = new Map<Command, AbortController | undefined>();
  #lastServed: Promise<void> = Promise.resolve();
  #lastSent: Promise<unknown> = Promise.resolve();
  #flushQueued = false;
  #awaited = new Map<number, Queue<Message>>();
  /** The awaited reports. A peer may ask for a release without knowing that one is on its way. */
  #reports = new Set<number>();
  #messageId = 0;

  /** A `serving` link counts its wait for requests as the peer's idle time. */
  constructor(
    readonly association: Association,
    options: { serve: (request: Request) => Promise<Reply>; serving: boolean; recycling?: boolean },
  ) {
    const { layer } = association;
    this.#serve = options.serve;
    this.#serving = options.serving;
    this.#recycling = options.recycling ?? false;
    this.#reader = new MessageReader(association);
    this.#writer = new FragmentWriter((pdus) => layer.send(pdus), association.peerMaxPduLength);
    layer.signal.addEventListener("abort", () => {
      for (const controller of this.#outstanding.values()) controller?.abort(layer.signal.reason);
      for (const queue of this.#awaited.values()) queue.stop();
    });
    this.#becomeIdle();
    this.finished = this.#read();
  }

  get peerAeTitle(): string {
    const { callingAeTitle, calledAeTitle } = this.association.request;
    return this.#serving ? callingAeTitle : calledAeTitle;
  }

  /** Settles when the requests that have come so far are answered. */
  get served(): Promise<void> {
    return this.#lastServed;
  }

  /** Sends a request. If its data set fails on the way, the association is aborted (PS3.8 E.1). */
  async request(
    context: PresentationContext,
    message: { command: Command; dataSet?: Uint8Array | Chunks },
  ): Promise<Responses> {
    const { layer } = this.association;
    const messageId = this.#messageId = this.#messageId % 0xffff + 1;
    const queue = new Queue<Message>({ capacity: 256 });
    this.#awaited.set(messageId, queue);
    if (message.command.field === Field.eventReport) this.#reports.add(messageId);
    const responses: Responses = {
      async next() {
        layer.idle.begin();
        try {
          return await queue.dequeue();
        } catch {
          throw layer.signal.reason;
        } finally {
          layer.idle.end();
        }
      },
      cancel: () => {
        const command = encodeCommand({ field: Field.cancel, respondsTo: messageId }, { hasDataSet: false });
        this.#send(context, { command }).catch(() => {});
      },
      [Symbol.dispose]: () => {
        this.#awaited.delete(messageId);
        this.#reports.delete(messageId);
        queue.stop();
      },
    };
    const { dataSet } = message;
    const command = encodeCommand({ ...message.command, messageId }, { hasDataSet: dataSet !== undefined });
    await this.#send(context, { command, dataSet });
    return responses;
  }

  encodeResponse({ command }: Request, fields: Omit<Command, "field">, hasDataSet: boolean): Uint8Array {
    return encodeCommand({
      field: command.field | RESPONSE,
      sopClassUid: command.requestedSopClassUid ?? command.sopClassUid,
      sopInstanceUid: command.requestedSopInstanceUid ?? command.sopInstanceUid,
      respondsTo: command.messageId,
      ...fields,
    }, { hasDataSet });
  }

  /** Sends a small message, in one write with those that follow it within this turn of the event loop. */
  post(context: PresentationContext, message: { command: Uint8Array; dataSet?: Uint8Array }): Promise<void> {
    if (!this.#flushQueued) {
      this.#flushQueued = true;
      setTimeout(() => {
        this.#flushQueued = false;
        this.#inTurn(() => this.#writer.flush()).catch(() => {});
      });
    }
    return this.#send(context, message, GATHER_LIMIT);
  }

  /** Ends the association because of a failure on our side, unless it has ended. */
  abort(cause: unknown): void {
    const { layer } = this.association;
    const message = `Aborted the association with ${layer.peerName}: ${messageOf(cause)}`;
    layer.abort(new AssociationError("ABORTED", message, { cause }));
  }

  #inTurn(write: () => Promise<void> | undefined): Promise<void> {
    const written = this.#lastSent.then(write);
    this.#lastSent = written.catch(() => {});
    return written;
  }

  #send(
    { id }: PresentationContext,
    message: { command: Uint8Array; dataSet?: Uint8Array | Chunks },
    gather = 0,
  ): Promise<void> {
    const { layer } = this.association;
    const writer = this.#writer;
    const { command, dataSet } = message;
    return this.#inTurn(async () => {
      layer.signal.throwIfAborted();
      writer.add(command, { contextId: id, command: true });
      if (dataSet instanceof Uint8Array) writer.add(dataSet, { contextId: id, command: false });
      else if (dataSet) {
        await writer.addStream(dataSet, id).catch((cause) => {
          this.abort(cause);
          throw layer.signal.reason;
        });
      }
      if (writer.buffered > gather) await writer.flush();
    });
  }

  async #read(): Promise<void> {
    const { layer } = this.association;
    try {
      for (let head; (head = await this.#reader.command());) {
        const { field, respondsTo } = head.command;
        if (field & RESPONSE || field === Field.cancel) {
          const identifier = head.hasDataSet ? await this.#reader.identifier() : undefined;
          if (field === Field.cancel) this.#cancel(respondsTo);
          else await this.#deliver({ ...head, identifier });
        } else await this.#take(head);
      }
      // The peer wants a release, so it will answer nothing more.
      if (this.#awaited.size > this.#reports.size) {
        throw this.#reader.violation("it asked for a release instead of answering");
      }
      await this.#lastServed;
      layer.release();
    } catch (cause) {
      this.abort(cause);
    }
    await this.#lastServed;
  }

  /** A cancel that comes after the final response is normal, and ignored. */
  #cancel(messageId: number | undefined): void {
    for (const [command, controller] of this.#outstanding) {
      if (command.messageId === messageId) controller?.abort();
    }
  }

  async #deliver(response: Message): Promise<void> {
    // We have one request outstanding at a time, so a response that names none can only mean that one.
    const { respondsTo = this.#messageId } = response.command;
    const queue = this.#awaited.get(respondsTo);
    if (!queue) throw this.#reader.violation(`it answered message ${respondsTo}, which awaits no answer`);
    if (!queue.tryEnqueue(response)) await queue.enqueue(response).catch(() => {});
  }

  async #take(head: MessageHead): Promise<void> {
    const { command } = head;
    const streamed = command.field === Field.store;
    if (this.#outstanding.size >= MAX_OUTSTANDING) await this.#lastServed;
    if (this.#outstanding.size === 0) this.#becomeBusy();
    // A C-STORE cannot be cancelled, and is spared the controller.
    const controller = streamed ? undefined : new AbortController();
    this.#outstanding.set(command, controller);
    const request: Request = { ...head, signal: (controller ?? this.association.layer).signal };
    const body = streamed && head.hasDataSet ? new Body(this.#reader) : undefined;
    if (body) request.body = body;
    else if (head.hasDataSet) request.identifier = await this.#reader.identifier();
    this.#lastServed = this.#lastServed.then(() => this.#answer(request, body));
    if (!body) return;
    await body.ended;
    // Here no read is under way, and every earlier request has been served.
    if (this.#recycling) this.#reader.recycle();
  }

  async #answer(request: Request, body: Body | undefined): Promise<void> {
    const { layer } = this.association;
    try {
      layer.signal.throwIfAborted();
      const { identifier, ...reply } = await this.#serve(request);
      // The response follows the whole request, even if the handler did not want it all.
      await body?.discard();
      const command = this.encodeResponse(request, reply, identifier !== undefined);
      await this.#send(request.context, { command, dataSet: identifier });
    } catch (cause) {
      this.abort(cause);
      body?.abandon();
    }
    this.#outstanding.delete(request.command);
    if (this.#outstanding.size === 0) this.#becomeIdle();
  }

  #becomeIdle(): void {
    this.idleSince = performance.now();
    if (this.#serving) this.association.layer.idle.begin();
  }

  #becomeBusy(): void {
    this.idleSince = undefined;
    if (this.#serving) this.association.layer.idle.end();
  }
}
