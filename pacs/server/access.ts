// Who a DICOM caller is, and what it may do.
import { Rejections } from "../association/reasons.ts";
import type { UserIdentity } from "../association/pdu.ts";
import type { Caller } from "../dimse/handlers.ts";
import type { RequestHead, Service } from "../dimse/request_summary.ts";
import type { Verdict } from "../dimse/server.ts";
import { DimseError, Status } from "../dimse/status.ts";
import { decodeLatin1 } from "../data/bytes.ts";
import { AccountError, type Accounts } from "../web/accounts.ts";
import { addressMatcher, isAddress } from "./addresses.ts";
import { type PeerSettings, type Right, RIGHTS } from "./peer_settings.ts";
import type { Settings } from "./settings.ts";

/** `undefined` is for whoever has an association. An unknown request is refused further on. */
export const RIGHT_NEEDED: Record<Service, Right | undefined> = {
  "C-ECHO": undefined,
  "C-STORE": "store",
  "C-FIND": "query",
  "C-FIND worklist": "query",
  "C-MOVE": "retrieve",
  "C-GET": "retrieve",
  "N-CREATE": "store",
  "N-SET": "store",
  "N-ACTION": "store",
  "N-EVENT-REPORT": "store",
  "unknown": undefined,
};

interface Grant {
  user?: string;
  rights: readonly Right[];
  /** Tells a refused caller's operator what to change. */
  advice(right: Right): string;
}

type AccessSettings = Pick<
  Settings,
  "aet" | "peers" | "strangerRights" | "checkCalledAet" | "requireIdentity"
>;

/** PS3.7 D.3.3.7.1 says UTF-8. Older devices send Latin-1. */
function decodeField(bytes: Uint8Array): string {
  try {
    return new TextDecoder("utf-8", { fatal: true }).decode(bytes);
  } catch {
    return decodeLatin1(bytes);
  }
}

/** A name alone proves nothing, and Kerberos and SAML are not spoken. */
function credentialsIn(identity: UserIdentity | undefined): Parameters<Accounts["verify"]>[0] | undefined {
  if (identity?.type === 2) {
    return { name: decodeField(identity.primary), password: decodeField(identity.secondary) };
  }
  return identity?.type === 5 ? { token: decodeField(identity.primary) } : undefined;
}

async function callsFromItsAddress(
  { hostname, addresses }: PeerSettings,
  { address, log }: Caller,
): Promise<boolean> {
  if (addresses || isAddress(hostname)) return addressMatcher(addresses ?? [hostname])(address.hostname);
  const { lookup } = await import("node:dns/promises");
  const found = await lookup(hostname, { all: true }).catch(({ code }) => {
    log.warn("A peer's host name cannot be looked up, so it counts as a stranger", { hostname, code });
    return [];
  });
  return addressMatcher(found.map((one) => one.address))(address.hostname);
}

export class DicomAccess {
  #settings: AccessSettings;
  #accounts: Accounts;
  #exposed: () => boolean;
  #grants = new WeakMap<Caller, Grant>();

  /** `exposed` tells whether other machines can connect. */
  constructor(settings: AccessSettings, options: { accounts: Accounts; exposed: () => boolean }) {
    this.#settings = settings;
    this.#accounts = options.accounts;
    this.#exposed = options.exposed;
  }

  /** The user whose identity the caller proved. */
  userOf(caller: Caller): string | undefined {
    return this.#grants.get(caller)?.user;
  }

  async screen(caller: Caller): Promise<Verdict | void> {
    const { aet, peers, strangerRights, checkCalledAet, requireIdentity } = this.#settings;
    const { aeTitle, address: { hostname }, request } = caller;
    if (checkCalledAet && request.calledAeTitle !== aet) {
      return {
        ...Rejections.calledAeTitle,
        why: `it called ${JSON.stringify(request.calledAeTitle)}, and this is ${aet}`,
      };
    }
    const namesake = peers.find((peer) => peer.aeTitle === aeTitle);
    if (namesake?.requireTls && !caller.tls) {
      return { ...Rejections.callingAeTitle, why: "this peer must use TLS" };
    }
    const peer = namesake && await callsFromItsAddress(namesake, caller) ? namesake : undefined;
    const peerRights = peer?.rights ?? RIGHTS;

    const credentials = credentialsIn(request.userIdentity);
    // Some devices send an identity unasked, which an archive without users has no use for.
    if (credentials && (requireIdentity || await this.#accounts.any())) {
      const user = await this.#accounts.verify(credentials, hostname).catch((error) =>
        error instanceof AccountError ? error : Promise.reject(error)
      );
      const tried = "name" in credentials
        ? `the login as ${JSON.stringify(credentials.name.slice(0, 64))}`
        : "its token";
      if (user instanceof AccountError) {
        return { ...Rejections.congestion, why: `${tried} must wait. ${user.message}` };
      }
      if (!user) return { ...Rejections.identity, why: `${tried} is wrong` };
      this.#grants.set(caller, {
        user: user.user,
        rights: peerRights.filter((right) => right !== "store" || user.role !== "read"),
        advice: (right) => `This ${peerRights.includes(right) ? "user" : "peer"} has no right to ${right}`,
      });
      return { identityVerified: true };
    }
    if (requireIdentity) return { ...Rejections.identity, why: "it showed no user's password or token" };

    const rights = peer ? peerRights : strangerRights ?? (this.#exposed() ? ["store"] : RIGHTS);
    const notPeer = namesake
      ? `The peer ${aeTitle} is not known at ${hostname}`
      : `Not a peer: add --peer ${aeTitle}=${hostname}:PORT`;
    if (!peer && rights.length === 0) return { ...Rejections.callingAeTitle, why: notPeer };
    this.#grants.set(caller, {
      rights,
      advice: (right) => peer ? `This peer has no right to ${right}` : notPeer,
    });
  }

  authorize({ service }: RequestHead, caller: Caller): void {
    const right = RIGHT_NEEDED[service];
    const grant = this.#grants.get(caller)!;
    if (right && !grant.rights.includes(right)) {
      throw new DimseError(Status.NotAuthorized, grant.advice(right));
    }
  }
}
