import type { Decision } from "../association/association.ts";
import type { AssociateRequest, ContextAnswer, ProposedContext } from "../association/pdu.ts";
import { ContextResult } from "../association/reasons.ts";
import { isStorageClass, SopClass } from "../data/sop_class.ts";
import { encodingOf, TransferSyntax } from "../data/transfer_syntax.ts";
import { canConvert } from "../pixels/convert.ts";
import type { Handlers } from "./handlers.ts";
import { PLAIN_SYNTAXES, queryClassOf } from "./query_model.ts";

export interface Offer extends Handlers {
  relationalQueries?: boolean;
}

/** Whether there is a handler for a class that is not for storage. */
function serves(offer: Offer, sopClassUid: string): boolean {
  switch (sopClassUid) {
    case SopClass.Verification:
      return true;
    case SopClass.ModalityWorklistInformationModelFind:
      return Boolean(offer.worklist);
    case SopClass.ModalityPerformedProcedureStep:
      return Boolean(offer.createStep ?? offer.updateStep);
    // Many providers bring a result without asking for their role, so the class is accepted either way.
    case SopClass.StorageCommitmentPushModel:
      return Boolean(offer.commit ?? offer.commitmentResult);
  }
  const service = queryClassOf(sopClassUid)?.service;
  return Boolean(service && (service === "find" ? offer.find : offer.retrieve));
}

function answer(
  { id, abstractSyntax, transferSyntaxes }: ProposedContext,
  offer: Offer,
  retrieving: boolean,
): ContextAnswer {
  let chosen: string | undefined;
  if (isStorageClass(abstractSyntax) && (offer.store || retrieving)) {
    // A sender lists first what it has or likes, so following it spares a conversion. Big endian is retired,
    // and a private syntax may be beyond parsing, so those come last.
    const ordinary = (uid: string) =>
      uid.startsWith("1.2.840.10008.1.2") && uid !== TransferSyntax.ExplicitVRBigEndian;
    chosen = transferSyntaxes.find(ordinary) ?? transferSyntaxes[0];
  } else if (serves(offer, abstractSyntax)) {
    chosen = PLAIN_SYNTAXES.find((uid) => transferSyntaxes.includes(uid)) ??
      transferSyntaxes.find((uid) => encodingOf(uid).native);
  } else return { id, result: ContextResult.abstractSyntax, transferSyntax: "" };
  return {
    id,
    result: chosen ? ContextResult.accepted : ContextResult.transferSyntaxes,
    transferSyntax: chosen ?? "",
  };
}

/**
 * The requestor of a C-GET may list a compression that we cannot make before the uncompressed syntaxes, all in
 * one context. Following it would leave no way for any instance that is stored otherwise.
 */
function ensureRoutes(request: AssociateRequest, answers: ContextAnswer[]): void {
  const [plain] = PLAIN_SYNTAXES;
  const sent = request.roles?.filter(({ scu }) => scu).map(({ sopClassUid }) => sopClassUid);
  // The classes that need no further way.
  const settled = new Set(sent);
  for (const [i, { abstractSyntax }] of request.contexts.entries()) {
    const { result, transferSyntax } = answers[i];
    if (result !== ContextResult.accepted || canConvert(plain, transferSyntax)) settled.add(abstractSyntax);
  }
  for (const [i, { abstractSyntax, transferSyntaxes }] of request.contexts.entries()) {
    const fallback = PLAIN_SYNTAXES.find((uid) => transferSyntaxes.includes(uid));
    // Video cannot be decoded either, so its own syntax is its only way.
    if (settled.has(abstractSyntax) || !fallback || !canConvert(answers[i].transferSyntax, plain)) continue;
    answers[i].transferSyntax = fallback;
    settled.add(abstractSyntax);
  }
}

/** Accepts what the handlers can serve. */
export function negotiate(request: AssociateRequest, offer: Offer): Decision {
  const retrieving = offer.retrieve !== undefined &&
    request.contexts.some(({ abstractSyntax }) => queryClassOf(abstractSyntax)?.service === "get");
  const contexts = request.contexts.map((context) => answer(context, offer, retrieving));
  if (retrieving) ensureRoutes(request, contexts);
  const accepted = new Set(
    request.contexts.filter((_, i) => contexts[i].result === ContextResult.accepted).map((context) =>
      context.abstractSyntax
    ),
  );
  return {
    contexts,
    roles: request.roles?.filter(({ sopClassUid }) => accepted.has(sopClassUid)).flatMap(
      ({ sopClassUid, scu, scp }) => {
        if (sopClassUid === SopClass.StorageCommitmentPushModel) {
          return {
            sopClassUid,
            scu: scu && Boolean(offer.commit),
            scp: scp && Boolean(offer.commitmentResult),
          };
        }
        if (!isStorageClass(sopClassUid)) return [];
        return { sopClassUid, scu: scu && Boolean(offer.store), scp: scp && retrieving };
      },
    ),
    // PS3.4 C.5.1.1: the first byte is for relational queries, and zero declines each of the others.
    extendedNegotiation: request.extendedNegotiation?.filter(({ sopClassUid }) =>
      accepted.has(sopClassUid) && queryClassOf(sopClassUid)
    )
      .map(({ sopClassUid, data }) => ({
        sopClassUid,
        data: data.map((byte, i) => i === 0 && offer.relationalQueries ? byte & 1 : 0),
      })),
    asyncWindow: request.asyncWindow && { invoked: 1, performed: 1 },
  };
}
