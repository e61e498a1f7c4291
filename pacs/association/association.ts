import { type ClientTlsOptions, connect } from "@gantry/net";
import { IMPLEMENTATION_CLASS_UID, IMPLEMENTATION_VERSION } from "../data/uid.ts";
import { encodePdu } from "./encode_pdu.ts";
import { AssociationError } from "./errors.ts";
import {
  APPLICATION_CONTEXT,
  type AssociateAccept,
  type AssociateRequest,
  type ContextAnswer,
  isValidAeTitle,
  type Rejection,
  type UserInformation,
} from "./pdu.ts";
import { ContextResult, Rejections } from "./reasons.ts";
import { type AssociationLimits, DEFAULT_MAX_PDU_LENGTH, UpperLayer } from "./upper_layer.ts";

/** A presentation context that both sides agreed on. */
export interface PresentationContext {
  readonly id: number;
  readonly abstractSyntax: string;
  readonly transferSyntax: string;
}

/** An established association. */
export interface Association {
  readonly layer: UpperLayer;
  readonly request: AssociateRequest;
  readonly acceptance: AssociateAccept;
  /** The accepted contexts, by id. */
  readonly contexts: ReadonlyMap<number, PresentationContext>;
  readonly peerMaxPduLength: number | undefined;
}

/** An acceptor's answer to a request. */
export type Decision =
  | { contexts: ContextAnswer[] } & UserInformation
  | { rejection: Rejection; why?: string };

function ourselves(limits: AssociationLimits): UserInformation {
  return {
    maxPduLength: limits.maxPduLength ?? DEFAULT_MAX_PDU_LENGTH,
    implementationClassUid: IMPLEMENTATION_CLASS_UID,
    implementationVersion: IMPLEMENTATION_VERSION,
  };
}

function agreedContexts(
  request: AssociateRequest,
  acceptance: AssociateAccept,
): Map<number, PresentationContext> {
  const contexts = new Map<number, PresentationContext>();
  const proposals = new Map(request.contexts.map((context) => [context.id, context]));
  for (const { id, result, transferSyntax } of acceptance.contexts) {
    const proposal = proposals.get(id);
    // A syntax that was not proposed is no agreement.
    if (result !== ContextResult.accepted || !proposal?.transferSyntaxes.includes(transferSyntax)) continue;
    contexts.set(id, { id, abstractSyntax: proposal.abstractSyntax, transferSyntax });
  }
  return contexts;
}

/** Connects and negotiates. `signal` counts until the association is established. */
export async function requestAssociation(
  proposal: Omit<AssociateRequest, "type">,
  options: AssociationLimits & {
    hostname: string;
    port: number;
    tls?: boolean | ClientTlsOptions;
    signal?: AbortSignal;
  },
): Promise<Association> {
  const request: AssociateRequest = { type: "A-ASSOCIATE-RQ", ...ourselves(options), ...proposal };
  // A faulty request fails before any connection is made.
  encodePdu(request);
  const { hostname, port, tls, signal, artimTimeout = 30_000 } = options;
  const timeout = artimTimeout === Infinity ? undefined : artimTimeout;
  const connection = await connect({ hostname, port, tls, signal, timeout }).catch((cause) => {
    signal?.throwIfAborted();
    throw new AssociationError("CONNECTION_FAILED", cause.message, { cause });
  });
  const layer = new UpperLayer(connection, { ...options, request });
  const cancel = () => layer.hangUp();
  signal?.addEventListener("abort", cancel);
  try {
    const acceptance = await layer.negotiation as AssociateAccept;
    return {
      layer,
      request,
      acceptance,
      contexts: agreedContexts(request, acceptance),
      peerMaxPduLength: acceptance.maxPduLength,
    };
  } catch (error) {
    layer.hangUp();
    await layer.closed;
    signal?.throwIfAborted();
    throw error;
  } finally {
    signal?.removeEventListener("abort", cancel);
  }
}

function protocolObjection(request: AssociateRequest): Decision | undefined {
  if (request.applicationContext !== APPLICATION_CONTEXT) return { rejection: Rejections.applicationContext };
  for (const field of ["calling", "called"] as const) {
    const title = request[`${field}AeTitle`];
    if (isValidAeTitle(title)) continue;
    const why = `its ${field} AE title is ${
      title ? `${JSON.stringify(title)}, which is not valid` : "blank"
    }`;
    return { rejection: Rejections[`${field}AeTitle`], why };
  }
}

/** Waits for the request on an acceptor's layer and answers it. A rejection is thrown once it is on its way. */
export async function acceptAssociation(
  layer: UpperLayer,
  options: AssociationLimits & { decide: (request: AssociateRequest) => Decision | Promise<Decision> },
): Promise<Association> {
  const request = await layer.negotiation as AssociateRequest;
  const { calledAeTitle, callingAeTitle } = request;
  if (isValidAeTitle(callingAeTitle)) {
    layer.peerName = layer.peerName.replace("the peer", () => callingAeTitle);
  }
  const decision = protocolObjection(request) ?? await options.decide(request);
  if ("rejection" in decision) {
    layer.reject(decision.rejection, decision.why);
    throw layer.signal.reason;
  }
  const acceptance: AssociateAccept = {
    type: "A-ASSOCIATE-AC",
    calledAeTitle,
    callingAeTitle,
    ...ourselves(options),
    ...decision,
  };
  layer.accept(acceptance);
  layer.signal.throwIfAborted();
  return {
    layer,
    request,
    acceptance,
    contexts: agreedContexts(request, acceptance),
    peerMaxPduLength: request.maxPduLength,
  };
}
