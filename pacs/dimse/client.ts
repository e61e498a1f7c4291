import type { UserIdentity } from "../association/pdu.ts";
import { type AssociationLimits, checkLimits } from "../association/upper_layer.ts";
import { DataSet, type DataSetInit, toDataSet } from "../data/data_set.ts";
import type { Instance } from "../data/instance.ts";
import { isStorageClass, SopClass } from "../data/sop_class.ts";
import { generateUid } from "../data/uid.ts";
import type { Channel, Need } from "./channel.ts";
import { ChannelCache, type Stops } from "./channel_cache.ts";
import { type Command, Field } from "./command.ts";
import {
  COMMITMENT_NEED,
  type CommitmentResult,
  type InstanceReference,
  reportMessage,
  requestMessage,
} from "./commitment.ts";
import { awaitCommitment, release, type ResultListener } from "./commitment_user.ts";
import { Deadline } from "./deadline.ts";
import { COMMON_STORAGE_CLASSES, receivingNeeds } from "./get_contexts.ts";
import type { IncomingInstance, Peer, StoreAnswer } from "./handlers.ts";
import {
  PLAIN_SYNTAXES,
  QUERY_CLASSES,
  type QueryLevel,
  type QueryModel,
  type QueryService,
} from "./query_model.ts";
import { exchange, failure, invoke, type QueryResponse } from "./query_user.ts";
import { DimseError, Status, statusKind } from "./status.ts";
import { sendInstances } from "./store_batches.ts";
import { provideStore } from "./store_provider.ts";
import type { StoreResult } from "./store_user.ts";

/** How a client talks to its peer. */
export interface DicomClientOptions extends AssociationLimits {
  /** Our own AE title. Default `GANTRY`. */
  callingAeTitle?: string;
  /** Sent with each association request. */
  userIdentity?: UserIdentity;
  /** The Specific Character Set to assume for answers that declare none. */
  characterSet?: string;
}

/** What every operation takes. */
export interface OperationOptions {
  /** Cancels in the orderly way: a query with C-CANCEL, a store after the current instance. */
  signal?: AbortSignal;
  /** Gives up after this many milliseconds, connecting included, however busy the peer says that it is. */
  timeout?: number;
}

/** What a find, a move and a get take. */
export interface QueryOptions extends OperationOptions {
  /** Default: the identifier's. Else `STUDY` for a find, and for a retrieval that of its lowest unique key. */
  level?: QueryLevel;
  /** Default `study`, and `patient` at the patient level. */
  model?: QueryModel;
}

/** The counters of a move or a get. */
export interface RetrieveProgress {
  /** Not sent yet, or never after a cancel. */
  remaining: number;
  /** Stored. */
  completed: number;
  /** Stored with a warning. */
  warning: number;
  /** Not stored. */
  failed: number;
}

/** How a move or a get ended. */
export interface RetrieveResult extends RetrieveProgress {
  /** Success, a warning, a cancel, or the failure of every sub-operation. */
  status: number;
  /** The instances that were not stored, if the peer lists them. */
  failedUids: string[];
  /** The peer's Error Comment. */
  comment?: string;
}

/** What a move and a get take. */
export interface RetrieveOptions extends QueryOptions {
  /** Called for each pending response. */
  onProgress?: (progress: RetrieveProgress) => void;
}

/** What a get takes. */
export interface GetOptions extends RetrieveOptions {
  /** Receives each instance. If it throws, the get is cancelled and fails with that error. */
  store(instance: IncomingInstance): void | StoreAnswer | Promise<void | StoreAnswer>;
  /** The classes to accept. By default the peer is asked what the study holds, or else the common ones. */
  sopClasses?: readonly string[];
  /** The syntaxes to accept. By default all common ones, so that instances come as they are stored. */
  transferSyntaxes?: readonly string[];
}

/** What a commitment takes. */
export interface CommitOptions extends OperationOptions {
  /** Listens there for as long as it waits, for a peer that reports on a new association. */
  listen?: ResultListener;
}

const STEP_NEED: Need = {
  abstractSyntax: SopClass.ModalityPerformedProcedureStep,
  transferSyntaxes: PLAIN_SYNTAXES,
};

const UNIQUE_KEYS = [["SOPInstanceUID", "IMAGE"], ["SeriesInstanceUID", "SERIES"], [
  "StudyInstanceUID",
  "STUDY",
], ["PatientID", "PATIENT"]] as const;

function prepareQuery(
  service: QueryService,
  keys: DataSet | DataSetInit,
  options: QueryOptions,
): { command: Command; identifier: DataSet; need: Need } {
  const identifier = new DataSet();
  for (const element of toDataSet(keys)) identifier.add(element);
  const implied = service === "find"
    ? undefined
    : UNIQUE_KEYS.find(([keyword]) => identifier.text(keyword))?.[1];
  const level = options.level ?? identifier.get("QueryRetrieveLevel") ?? implied ?? "STUDY";
  const sopClassUid = QUERY_CLASSES[options.model ?? (level === "PATIENT" ? "patient" : "study")][service];
  return {
    command: { field: Field[service], sopClassUid, priority: 0 },
    identifier: identifier.set("QueryRetrieveLevel", level),
    need: { abstractSyntax: sopClassUid, transferSyntaxes: PLAIN_SYNTAXES },
  };
}

/**
 * A client for C-ECHO, C-STORE, C-FIND, C-MOVE, C-GET, the worklist, performed steps and storage commitment. It opens
 * the associations that each operation needs, and keeps the last for a second in case the next fits it. Operations
 * may overlap, as a move inside a find's loop.
 *
 * ```ts
 * import { DataSet } from "@gantry/pacs/data";
 * import { DicomClient, serveDicom } from "@gantry/pacs/dimse";
 *
 * await using server = await serveDicom({ port: 0, find: () => [new DataSet({ PatientID: "1234" })] });
 * await using client = new DicomClient({ aeTitle: "GANTRY", ...server.address });
 * for await (const study of client.find({ PatientID: "12*" })) console.log(study.get("PatientID"));
 * ```
 */
export class DicomClient implements AsyncDisposable {
  #peer: Peer;
  #characterSet: string | undefined;
  #channels: ChannelCache;

  /** Nothing is opened until the first operation. */
  constructor(peer: Peer, options: DicomClientOptions = {}) {
    checkLimits(options);
    this.#peer = peer;
    this.#characterSet = options.characterSet;
    this.#channels = new ChannelCache({
      ...options,
      peer,
      callingAeTitle: options.callingAeTitle ?? "GANTRY",
    });
  }

  /** Checks that the peer answers. */
  async echo(options: OperationOptions = {}): Promise<void> {
    const sopClassUid = SopClass.Verification;
    using stops = this.#stops(options);
    const need = { abstractSyntax: sopClassUid, transferSyntaxes: PLAIN_SYNTAXES };
    await using channel = await this.#channels.borrow([need], stops);
    for await (
      const { command } of exchange(channel.link, { ...options, command: { field: Field.echo, sopClassUid } })
    ) {
      if (command.status !== Status.Success) throw this.#failure("echo", command);
    }
  }

  /**
   * Sends instances, each in its own transfer syntax if the peer takes that, and else converted without loss.
   * It gives a result for each, not always in order, and throws only if no association can be made at all.
   */
  async store<T extends Instance>(
    instances: Iterable<T>,
    options: OperationOptions & { onResult?: (result: StoreResult<T>) => void } = {},
  ): Promise<StoreResult<T>[]> {
    const { signal } = options;
    const results = [];
    using stops = this.#stops(options);
    const open = (needs: Need[]) => this.#channels.borrow(needs, stops);
    for await (const result of sendInstances([...instances], { open, signal })) {
      results.push(result);
      options.onResult?.(result);
    }
    signal?.throwIfAborted();
    return results;
  }

  /** Gives the matches as they come. An empty key asks for its value. Leaving the loop cancels the query. */
  async *find(keys: DataSet | DataSetInit, options: QueryOptions = {}): AsyncGenerator<DataSet, void> {
    yield* this.#find(prepareQuery("find", keys, options), options);
  }

  /** Has the peer send instances to the AE title `destination`. A refusal throws; failed instances are counted. */
  async move(
    keys: DataSet | DataSetInit,
    options: RetrieveOptions & { destination: string },
  ): Promise<RetrieveResult> {
    const { need, command, identifier } = prepareQuery("move", keys, options);
    using stops = this.#stops(options);
    await using channel = await this.#channels.borrow([need], stops);
    return await this.#retrieve(channel, {
      ...options,
      identifier,
      command: { ...command, moveDestination: options.destination },
    });
  }

  /** Has the peer send instances back on the same association. A refusal throws; failed instances are counted. */
  async get(keys: DataSet | DataSetInit, options: GetOptions): Promise<RetrieveResult> {
    const { need, ...query } = prepareQuery("get", keys, options);
    using stops = this.#stops(options);
    const sopClasses = options.sopClasses ?? await this.#classesIn(query.identifier, options);
    await using channel = await this.#channels.borrow([
      need,
      ...receivingNeeds(sopClasses, options.transferSyntaxes),
    ], stops);
    const failed = new AbortController();
    const { layer } = channel.link.association;
    channel.serve = async (request) => {
      try {
        if (request.command.field !== Field.store) return { status: Status.UnrecognizedOperation };
        return await provideStore(request, {
          sourceAeTitle: this.#peer.aeTitle,
          store: (instance) => options.store(instance),
        });
      } catch (error) {
        if (error instanceof DimseError) return { status: error.status, errorComment: error.message };
        if (!layer.signal.aborted) failed.abort(error);
        return { status: Status.ProcessingFailure };
      }
    };
    const signal = AbortSignal.any([failed.signal, ...options.signal ? [options.signal] : []]);
    return await this.#retrieve(channel, { ...options, ...query, signal }).finally(() =>
      failed.signal.throwIfAborted()
    );
  }

  /** Queries the Modality Worklist, as `find` does. A step's keys go inside `ScheduledProcedureStepSequence`. */
  async *findWorklist(
    keys: DataSet | DataSetInit,
    options: OperationOptions = {},
  ): AsyncGenerator<DataSet, void> {
    const sopClassUid = SopClass.ModalityWorklistInformationModelFind;
    yield* this.#find({
      command: { field: Field.find, sopClassUid, priority: 0 },
      identifier: toDataSet(keys),
      need: { abstractSyntax: sopClassUid, transferSyntaxes: PLAIN_SYNTAXES },
    }, options);
  }

  /** Tells the peer that a procedure step has begun (MPPS N-CREATE). It gives the step's UID, by default a new one. */
  async createStep(
    attributes: DataSet | DataSetInit,
    options: OperationOptions & { sopInstanceUid?: string } = {},
  ): Promise<string> {
    const { sopInstanceUid = generateUid() } = options;
    await this.#invoke({
      command: { field: Field.create, sopClassUid: STEP_NEED.abstractSyntax, sopInstanceUid },
      identifier: toDataSet(attributes),
      need: STEP_NEED,
      action: "create the step",
    }, options);
    return sopInstanceUid;
  }

  /** Changes a performed step (MPPS N-SET). The status `COMPLETED` or `DISCONTINUED` ends it. */
  async updateStep(
    sopInstanceUid: string,
    changes: DataSet | DataSetInit,
    options: OperationOptions = {},
  ): Promise<void> {
    await this.#invoke({
      command: {
        field: Field.set,
        requestedSopClassUid: STEP_NEED.abstractSyntax,
        requestedSopInstanceUid: sopInstanceUid,
      },
      identifier: toDataSet(changes),
      need: STEP_NEED,
      action: "update the step",
    }, options);
  }

  /**
   * Asks the peer to commit to keeping instances, and waits for the result: on the same association, and with
   * `listen` on a new one too. Each instance is in one of the result's lists, and has failed unless it was confirmed.
   */
  async commit(
    instances: Iterable<InstanceReference>,
    options: CommitOptions = {},
  ): Promise<CommitmentResult> {
    const transaction = { transactionUid: generateUid(), instances: [...instances] };
    const { signal, listen } = options;
    if (transaction.instances.length === 0) {
      return { transactionUid: transaction.transactionUid, committed: [], failed: [] };
    }
    using stops = this.#stops(options);
    return await awaitCommitment(transaction, {
      open: () => this.#channels.borrow([COMMITMENT_NEED], stops),
      listen,
      stops: [signal, stops.expired, this.#channels.closed],
    });
  }

  /**
   * Asks for commitment and releases at once, for a program whose server has a `commitmentResult` handler.
   * It gives the transaction's UID. Pass one in to know it before the result can come.
   */
  async requestCommitment(
    instances: Iterable<InstanceReference>,
    options: OperationOptions & { transactionUid?: string } = {},
  ): Promise<string> {
    const { transactionUid = generateUid() } = options;
    const message = requestMessage({ transactionUid, instances: [...instances] });
    await this.#invoke({ ...message, need: COMMITMENT_NEED, action: "request commitment" }, options);
    return transactionUid;
  }

  /** As the provider, brings the result of a commitment to the peer that asked for it. */
  async reportCommitment(result: CommitmentResult, options: OperationOptions = {}): Promise<void> {
    const need = { ...COMMITMENT_NEED, receiving: true };
    await this.#invoke({ ...reportMessage(result), need, action: "report the commitment" }, options);
  }

  /** Releases what is idle, and aborts operations that are still running. */
  close(): Promise<void> {
    return this.#channels[Symbol.asyncDispose]();
  }

  /** The same as `close`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #stops({ signal, timeout }: OperationOptions): Stops & Disposable {
    const { aeTitle, hostname, port } = this.#peer;
    const deadline = new Deadline(timeout, {
      peerName: `${aeTitle} at ${hostname}:${port}`,
      what: "the operation",
    });
    return { signal, expired: deadline.signal, [Symbol.dispose]: () => deadline[Symbol.dispose]() };
  }

  async *#find(
    { need, ...query }: { command: Command; identifier: DataSet; need: Need },
    options: OperationOptions,
  ): AsyncGenerator<DataSet, void> {
    const { signal } = options;
    using stops = this.#stops(options);
    await using channel = await this.#channels.borrow([need], stops);
    for await (
      const { command, identifier } of exchange(channel.link, {
        ...query,
        signal,
        characterSet: this.#characterSet,
      })
    ) {
      signal?.throwIfAborted();
      const kind = statusKind(command.status);
      // Any end but Success means that the list is not whole.
      if (kind !== "pending" && kind !== "success") throw this.#failure("find", command);
      if (kind === "pending" && identifier) yield identifier;
    }
  }

  async #invoke(
    { need, ...message }: { command: Command; identifier: DataSet; need: Need; action: string },
    options: OperationOptions,
  ): Promise<void> {
    using stops = this.#stops(options);
    await using channel = await this.#channels.borrow([need], stops);
    await invoke(channel.link, { ...message, signal: options.signal });
    if (message.command.field === Field.action) await release(channel);
  }

  async #retrieve(
    channel: Channel,
    options: RetrieveOptions & { command: Command; identifier: DataSet },
  ): Promise<RetrieveResult> {
    let progress = { remaining: 0, completed: 0, warning: 0, failed: 0 };
    let last: QueryResponse | undefined;
    for await (last of exchange(channel.link, options)) {
      const {
        status,
        remaining,
        completed = progress.completed,
        warning = progress.warning,
        failed = progress.failed,
      } = last.command;
      progress = {
        remaining: remaining ?? (status === Status.Cancel ? progress.remaining : 0),
        completed,
        warning,
        failed,
      };
      if (statusKind(status) === "pending") options.onProgress?.(progress);
    }
    const { command, identifier } = last!;
    if (
      statusKind(command.status) === "failure" &&
      progress.completed + progress.warning + progress.failed === 0
    ) {
      throw this.#failure(options.command.field === Field.move ? "move" : "get", command);
    }
    const failedUids = identifier?.get("FailedSOPInstanceUIDList") ?? [];
    return { ...progress, status: command.status, failedUids, comment: command.errorComment };
  }

  /** Knowing the classes leaves room for a context for each syntax, and takes in private classes. */
  async #classesIn(identifier: DataSet, { signal, timeout }: OperationOptions): Promise<readonly string[]> {
    const StudyInstanceUID = identifier.text("StudyInstanceUID");
    const PatientID = identifier.text("PatientID");
    const classes = new Set<string>();
    if (!StudyInstanceUID && !PatientID) return COMMON_STORAGE_CLASSES;
    try {
      for await (
        const study of this.find({ StudyInstanceUID, PatientID, SOPClassesInStudy: null }, {
          signal,
          timeout,
        })
      ) {
        for (const uid of study.get("SOPClassesInStudy") ?? COMMON_STORAGE_CLASSES) {
          if (isStorageClass(uid)) classes.add(uid);
        }
      }
    } catch {
      // The get itself will show whether the peer is there, and willing.
      return COMMON_STORAGE_CLASSES;
    }
    return classes.size ? [...classes].slice(0, 127) : COMMON_STORAGE_CLASSES;
  }

  #failure(action: string, response: QueryResponse["command"]): DimseError {
    return failure(response, { action, aeTitle: this.#peer.aeTitle });
  }
}
