import type { StoredInstance } from "../archive/stored_instance.ts";
import { DicomClient, type DicomClientOptions } from "../dimse/client.ts";
import type { Peer } from "../dimse/handlers.ts";

/** What became of an image that was sent. */
export interface Delivery {
  instance: StoredInstance;
  /** Why the destination does not have it. */
  failure?: string;
  /** The failure may be no fault of this image: a full disk, say, or a broken connection. */
  transient?: boolean;
}

/** Where images are forwarded to. Disposal cuts short what is being sent. */
export interface Destination extends AsyncDisposable {
  /** The service, for the audit log. */
  via: string;
  /** Reports on each instance as soon as it can. It throws if the destination takes none. */
  send(
    instances: StoredInstance[],
    options: { signal: AbortSignal; report(delivery: Delivery): void },
  ): Promise<void>;
}

/** PS3.4 B.2.3, and PS3.18 I.2.2 for the web. */
export function isOutOfResources(status: number): boolean {
  return status >> 8 === 0xa7;
}

export function dicomDestination(peer: Peer, options: DicomClientOptions): Destination {
  // One client for all batches, so that they share an association while images keep coming.
  const client = new DicomClient(peer, options);
  return {
    via: "C-STORE",
    async send(instances, { signal, report }) {
      const watched = instances.map((stored) => ({
        ...stored,
        stored,
        opened: false,
        open() {
          this.opened = true;
          return stored.open();
        },
      }));
      await client.store(watched, {
        signal,
        onResult({ instance: { stored, opened }, outcome, status, reason }) {
          if (outcome !== "failure") return report({ instance: stored });
          // One whose class or syntax the peer refuses is never opened.
          const transient = status === undefined ? opened : isOutOfResources(status);
          report({ instance: stored, failure: reason ?? "It was not stored", transient });
        },
      });
    },
    [Symbol.asyncDispose]: () => client.close(),
  };
}
