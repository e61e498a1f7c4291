import { AssociationError } from "../association/errors.ts";
import { type Channel, type ChannelOptions, type Need, openChannel } from "./channel.ts";
import { onAbort } from "./on_abort.ts";

/** How long an association is kept for a next operation. Peers have few slots, so not long. */
const LINGER_TIME = 1000;

interface Entry {
  channel: Channel;
  needs: Set<string>;
  timer?: ReturnType<typeof setTimeout>;
}

/** What ends an operation early. */
export interface Stops {
  /** The user's, which counts here only until there is an association. */
  signal?: AbortSignal;
  /** A deadline's, which aborts the association too. */
  expired: AbortSignal;
}

/** Lends out associations, and keeps the last one that was returned in case the next operation fits it. */
export class ChannelCache implements AsyncDisposable {
  #options: ChannelOptions;
  #kept: Entry | undefined;
  #lent = new Set<Channel>();
  /** Associations that are being opened or released. */
  #changing = new Set<PromiseLike<unknown>>();
  #closing = new AbortController();

  constructor(options: ChannelOptions) {
    this.#options = options;
  }

  /** Aborted when the cache is closed. */
  get closed(): AbortSignal {
    return this.#closing.signal;
  }

  async borrow(needs: Need[], { signal, expired }: Stops): Promise<Channel> {
    signal?.throwIfAborted();
    expired.throwIfAborted();
    const closed = this.#closing.signal;
    if (closed.aborted) throw new TypeError("Cannot use the client: it is closed");
    const keys = needs.map((need) => JSON.stringify(need));
    const kept = this.#kept;
    const fits = kept && !kept.channel.link.association.layer.signal.aborted &&
      keys.every((key) => kept.needs.has(key));
    if (fits) this.#take();
    const entry = fits ? kept : {
      channel: await this.#track(
        this.#open(needs, AbortSignal.any([closed, expired, ...signal ? [signal] : []])),
      ),
      needs: new Set(keys),
    };
    const { channel } = entry;
    const { layer } = channel.link.association;
    const limit = onAbort(expired, () => layer.abort(expired.reason));
    this.#lent.add(channel);
    return {
      link: channel.link,
      set serve(serve: Channel["serve"]) {
        channel.serve = serve;
      },
      [Symbol.asyncDispose]: async () => {
        using _ = limit;
        this.#lent.delete(channel);
        channel.serve = undefined;
        if (closed.aborted || this.#kept || layer.signal.aborted) {
          return await this.#release(entry);
        }
        this.#kept = entry;
        entry.timer = setTimeout(() => this.#release(this.#take()), LINGER_TIME);
      },
    };
  }

  async [Symbol.asyncDispose](): Promise<void> {
    const { aeTitle } = this.#options.peer;
    this.#closing.abort(new AssociationError("ABORTED", `Gave up on ${aeTitle}: the client was closed`));
    const layers = [...this.#lent].map(({ link }) => link.association.layer);
    for (const layer of layers) layer.hangUp("the client was closed");
    await Promise.allSettled([
      this.#release(this.#take()),
      ...this.#changing,
      ...layers.map((layer) => layer.closed),
    ]);
  }

  async #open(needs: Need[], signal: AbortSignal): Promise<Channel> {
    // Released first, for a peer that takes one association at a time.
    const kept = this.#take();
    using _ = onAbort(signal, () => kept?.channel.link.association.layer.hangUp());
    await this.#release(kept);
    return await openChannel(needs, { ...this.#options, signal });
  }

  #take(): Entry | undefined {
    const kept = this.#kept;
    this.#kept = undefined;
    clearTimeout(kept?.timer);
    return kept;
  }

  async #release(entry: Entry | undefined): Promise<void> {
    if (entry) await this.#track(entry.channel[Symbol.asyncDispose]());
  }

  async #track<T>(change: PromiseLike<T>): Promise<T> {
    this.#changing.add(change);
    try {
      return await change;
    } finally {
      this.#changing.delete(change);
    }
  }
}
