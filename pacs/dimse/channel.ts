import { requestAssociation } from "../association/association.ts";
import type { ProposedContext, UserIdentity } from "../association/pdu.ts";
import type { AssociationLimits } from "../association/upper_layer.ts";
import type { Peer } from "./handlers.ts";
import { MessageLink, type Reply, type Request } from "./message_link.ts";
import { Status } from "./status.ts";

/** A context that an operation wants. With `receiving`, it asks for the provider's role, as C-GET and a commitment's report need. */
export type Need = Omit<ProposedContext, "id"> & { receiving?: boolean };

/** The use of an association that we requested. Disposal ends that use. */
export interface Channel extends AsyncDisposable {
  readonly link: MessageLink;
  /** Serves the requests that come the other way. */
  serve?: (request: Request) => Promise<Reply>;
}

export interface ChannelOptions extends AssociationLimits {
  peer: Peer;
  callingAeTitle: string;
  userIdentity?: UserIdentity;
  signal?: AbortSignal;
}

/** Opens an association. Disposal releases it, and never fails. */
export async function openChannel(needs: Need[], options: ChannelOptions): Promise<Channel> {
  const { peer, callingAeTitle, userIdentity } = options;
  const received = new Set(needs.filter((need) => need.receiving).map((need) => need.abstractSyntax));
  const association = await requestAssociation({
    calledAeTitle: peer.aeTitle,
    callingAeTitle,
    userIdentity,
    contexts: needs.map(({ abstractSyntax, transferSyntaxes }, i) => ({
      id: 2 * i + 1,
      abstractSyntax,
      transferSyntaxes,
    })),
    roles: [...received].map((sopClassUid) => ({ sopClassUid, scu: false, scp: true })),
  }, { ...options, hostname: peer.hostname, port: peer.port, tls: peer.tls });
  const channel: Channel = {
    link: new MessageLink(association, {
      serving: false,
      serve: (request) =>
        channel.serve?.(request) ?? Promise.resolve({ status: Status.UnrecognizedOperation }),
    }),
    async [Symbol.asyncDispose]() {
      const { layer } = association;
      if (layer.signal.aborted) layer.hangUp();
      else layer.release();
      await layer.closed;
      await channel.link.finished;
    },
  };
  return channel;
}
