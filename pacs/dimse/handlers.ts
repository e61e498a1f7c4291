import type { Address, ClientTlsOptions, Logger, TlsInfo } from "../borrowed_types.ts";
import type { AssociateRequest } from "../association/pdu.ts";
import type { DataSet } from "../data/data_set.ts";
import type { ArrivingInstance, Instance } from "../data/instance.ts";
import type { CommitmentResult, InstanceReference } from "./commitment.ts";
import type { QueryLevel, QueryModel } from "./query_model.ts";

/** Who is on the other side of an association. */
export interface Caller {
  /** The AE title that it gave as its own. */
  readonly aeTitle: string;
  /** Where it connects from. */
  readonly address: Address;
  /** What TLS settled, with any certificate of the caller's. Absent on a plain connection. */
  readonly tls?: TlsInfo;
  /** Its whole request, with the called title and any user identity. */
  readonly request: AssociateRequest;
  /** The server's logger, with fields that name this association. */
  readonly log: Logger;
}

/** An instance that a peer sends. Read it once, before the handler returns; what is not read is discarded. */
export interface IncomingInstance extends ArrivingInstance {
  /** The data set as it arrives. If the connection drops, reading fails: a cut one never looks whole. */
  dataSet: AsyncIterable<Uint8Array>;
  /** The same data set as a Part 10 file. */
  file(): ReadableStream<Uint8Array>;
}

/** An answer to a C-STORE other than plain success. */
export interface StoreAnswer {
  /** A warning or failure status. */
  status: number;
  /** Goes to the peer as the Error Comment, which holds 64 characters. */
  comment?: string;
}

/** A C-FIND, C-MOVE or C-GET request whose level has been checked. */
export interface Query {
  /** The root of the information model. */
  readonly model: QueryModel;
  /** What is asked for. */
  readonly level: QueryLevel;
  /** The keys. */
  readonly identifier: DataSet;
  /** Aborted by a C-CANCEL, and when the association ends. */
  readonly signal: AbortSignal;
}

/** A C-FIND of the Modality Worklist, which has no levels. */
export type WorklistQuery = Pick<Query, "identifier" | "signal">;

/** An N-CREATE or N-SET of a Modality Performed Procedure Step. */
export interface StepMessage {
  /** The step's UID. For an N-CREATE that names none, the server makes it and tells the caller. */
  readonly sopInstanceUid: string;
  /** All that is known at the creation; for an update, what changes. */
  readonly attributes: DataSet;
}

/** A request for Storage Commitment. */
export interface CommitmentRequest {
  /** What the result must quote. */
  readonly transactionUid: string;
  /** At least one. */
  readonly instances: readonly InstanceReference[];
  /** Aborted when the association ends. */
  readonly signal: AbortSignal;
  /**
   * Sends the result on the request's association, during the handler or after it. It fails if the requester
   * has gone or refuses it; `DicomClient.reportCommitment` then sends it on a new one.
   */
  report(result: Omit<CommitmentResult, "transactionUid">): Promise<void>;
}

/** What a server does. It offers only the services that it has a handler for, and always C-ECHO. */
export interface Handlers {
  /** Success is sent when it returns. It may return or throw (as a `DimseError`) another status. */
  store?(instance: IncomingInstance, caller: Caller): void | StoreAnswer | Promise<void | StoreAnswer>;
  /** Promises that `store` keeps no chunk once it has settled. Their memory is then used again, which is faster. */
  reuseBuffers?: boolean;
  /** Gives the matches, which belong to the server from then on: it adds the level and its AE title. */
  find?(query: Query, caller: Caller): AsyncIterable<DataSet> | Iterable<DataSet>;
  /** Gives the instances for a C-MOVE or a C-GET, which the server then sends. */
  retrieve?(query: Query, caller: Caller): readonly Instance[] | Promise<readonly Instance[]>;
  /** Tells where a C-MOVE's destination listens. Without an answer, the move fails with A801. */
  destination?(aeTitle: string, caller: Caller): Peer | undefined | Promise<Peer | undefined>;
  /** Gives the matches of a Modality Worklist query, which are sent as they are. */
  worklist?(query: WorklistQuery, caller: Caller): AsyncIterable<DataSet> | Iterable<DataSet>;
  /** Takes the N-CREATE of a performed procedure step. Success is sent when it returns. */
  createStep?(step: StepMessage, caller: Caller): void | Promise<void>;
  /** Takes the N-SET of a performed procedure step. Success is sent when it returns. */
  updateStep?(step: StepMessage, caller: Caller): void | Promise<void>;
  /** Takes a request for Storage Commitment. It is accepted when the handler returns, or calls `report`. */
  commit?(request: CommitmentRequest, caller: Caller): void | Promise<void>;
  /** Takes a result of Storage Commitment that a provider brings on an association of its own. */
  commitmentResult?(result: CommitmentResult, caller: Caller): void | Promise<void>;
}

/** What was done on an association. */
export interface Tally {
  /** Instances that the caller stored. */
  received: number;
  /** Instances that were sent for its moves and gets. */
  sent: number;
  /** Its finds. */
  queries: number;
  /** Requests that were refused, and instances that could not be sent. */
  failures: number;
  /** What went wrong last, in words. */
  problem?: string;
}

/** How an association went. */
export interface AssociationSummary extends Tally {
  /** The calling AE title, if it came to a request. */
  aeTitle?: string;
  /** Where it came from. */
  address: Address;
  /** Whether it was turned away: by a rejection, in the handshake of TLS, or for speaking no DICOM. */
  rejected: boolean;
  /** When it connected. */
  started: Date;
  /** When it ended. */
  ended: Date;
}

/** Where another application entity listens. */
export interface Peer {
  /** Its AE title. */
  aeTitle: string;
  /** Its host name or IP address. */
  hostname: string;
  /** Its TCP port. */
  port: number;
  /** Calls it over TLS. `true` trusts the runtime's authorities. */
  tls?: boolean | ClientTlsOptions;
}
