/**
 * DICOM networking: a client for echo, store, find, move, get, the worklist, performed steps and storage
 * commitment, and a server that takes handlers.
 *
 * @module
 */
export { AssociationError, type AssociationErrorCode } from "../association/errors.ts";
export { Rejections } from "../association/reasons.ts";
export type { AssociationLimits } from "../association/upper_layer.ts";
export {
  type CommitOptions,
  DicomClient,
  type DicomClientOptions,
  type GetOptions,
  type OperationOptions,
  type QueryOptions,
  type RetrieveOptions,
  type RetrieveProgress,
  type RetrieveResult,
} from "./client.ts";
export type { CommitmentResult, FailedReference, InstanceReference } from "./commitment.ts";
export type { ResultListener } from "./commitment_user.ts";
export type {
  AssociationSummary,
  Caller,
  CommitmentRequest,
  Handlers,
  IncomingInstance,
  Peer,
  Query,
  StepMessage,
  StoreAnswer,
  Tally,
  WorklistQuery,
} from "./handlers.ts";
export type { QueryLevel, QueryModel } from "./query_model.ts";
export type { RequestHead, RequestSummary, Service } from "./request_summary.ts";
export { type DicomServer, type DicomServerOptions, serveDicom, type Verdict } from "./server.ts";
export { describeStatus, DimseError, Status, type StatusKind, statusKind } from "./status.ts";
export type { StoreResult } from "./store_user.ts";
