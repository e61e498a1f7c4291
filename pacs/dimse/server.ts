import { consoleWriter, createLogger } from "@gantry/logger";
import { type Connection, listen, NetError, type Server } from "@gantry/net";
import type { Address, Logger, ServerTlsOptions } from "../borrowed_types.ts";
import { acceptAssociation, type Decision } from "../association/association.ts";
import { AssociationError } from "../association/errors.ts";
import { type AssociateRequest, isValidAeTitle, type Rejection } from "../association/pdu.ts";
import { Rejections } from "../association/reasons.ts";
import { type AssociationLimits, checkLimits, UpperLayer } from "../association/upper_layer.ts";
import type { AssociationSummary, Caller, Handlers, Tally } from "./handlers.ts";
import { MessageLink } from "./message_link.ts";
import { negotiate } from "./negotiation.ts";
import type { RequestHead, RequestSummary } from "./request_summary.ts";
import { serveRequest } from "./serve_request.ts";

/** A rejection, with its cause for the log; or an acceptance that confirms the caller's user identity. */
export type Verdict = Rejection & { why?: string } | { identityVerified: true };

/** How to run a DICOM server. */
export interface DicomServerOptions extends Handlers, AssociationLimits {
  /** The title that it calls others with. It answers to any. Default `GANTRY`. */
  aeTitle?: string;
  /** Default `127.0.0.1`. */
  hostname?: string;
  /** Default 11112. With 0 the system picks one. */
  port?: number;
  /** Turns TLS on. With a `port` of its own it listens beside the plain port, and else in its place. */
  tls?: ServerTlsOptions & { port?: number };
  /** Tells which addresses are balancers, whose connections begin with a header of the PROXY protocol. */
  isProxy?: (address: Address) => boolean;
  /** Further requests get a transient rejection. Default 256. */
  maxAssociations?: number;
  /** Asked before each association is accepted. It returns a verdict, or nothing to accept. */
  screen?(caller: Caller): Verdict | void | Promise<Verdict | void>;
  /** Asked before each request is served. It throws a `DimseError` to refuse. */
  authorize?(request: RequestHead, caller: Caller): void | Promise<void>;
  /** Told how each request went, before its final response is sent. If it throws, the association is aborted. */
  onRequestEnd?(summary: RequestSummary, caller: Caller): void;
  /** Send nothing to a C-GET requestor that did not negotiate the SCP role. Some viewers do not. Default false. */
  strictRoles?: boolean;
  /** Tell peers that ask that the handlers need no keys of the higher levels. Default false. */
  relationalQueries?: boolean;
  /** Told how each association went, a rejected one too. */
  onAssociationEnd?(summary: AssociationSummary): void;
  /** By default, warnings and errors go to the console. */
  log?: Logger;
}

/** A listening DICOM server. */
export interface DicomServer extends AsyncDisposable {
  /** Where it listens. */
  readonly address: Address;
  /** Where it listens with TLS, if it does. */
  readonly tlsAddress: Address | undefined;
  /** How many associations are established. */
  readonly associations: number;
  /**
   * Stops accepting, and lets associations finish their work; one that is silent for a second between
   * requests is aborted. So is every one after `timeout` milliseconds (default 30,000). Disposal does not wait.
   */
  close(options?: { timeout?: number }): Promise<void>;
}

const DRAIN_IDLE_TIME = 1000;
/** Connections that have not asked for an association yet, or are being rejected. */
const SPARE_CONNECTIONS = 512;

const NOTHING: Tally = { received: 0, sent: 0, queries: 0, failures: 0 };

class Acceptor {
  /** A connection has no link until its association is established. */
  readonly layers = new Map<UpperLayer, MessageLink | undefined>();
  readonly admitted = new Set<UpperLayer>();

  constructor(
    readonly options: DicomServerOptions & { aeTitle: string; log: Logger; maxAssociations: number },
  ) {}

  async serve(connection: Connection): Promise<void> {
    const { options } = this;
    const layer = new UpperLayer(connection, options);
    const address = connection.remoteAddress;
    let log = options.log.child({ from: address.hostname, connection: connection.id });
    let caller: Caller | undefined;
    let request: AssociateRequest | undefined;
    layer.negotiation.then((pdu) => request = pdu as AssociateRequest, () => {});
    const started = new Date();
    const tally = { ...NOTHING };
    this.layers.set(layer, undefined);
    try {
      const decide = (request: AssociateRequest) => {
        log = log.child({ aeTitle: request.callingAeTitle });
        return this.#decide(
          layer,
          caller = { aeTitle: request.callingAeTitle, address, tls: connection.tls, request, log },
        );
      };
      const association = await acceptAssociation(layer, { ...options, decide });
      log.debug("Association accepted", {
        contexts: association.contexts.size,
        proposed: association.request.contexts.length,
      });
      const link: MessageLink = new MessageLink(association, {
        serving: true,
        recycling: options.reuseBuffers,
        serve: (request) => serveRequest(request, serving),
      });
      const serving = { options, link, caller: caller!, tally };
      this.layers.set(layer, link);
      await link.finished;
    } catch (error) {
      if (error !== layer.signal.reason) log.error("Association failed", { error });
      layer.abort(
        new AssociationError("ABORTED", `Aborted the association with ${layer.peerName}: an internal error`),
      );
    }
    this.admitted.delete(layer);
    const { code, message } = layer.signal.reason as AssociationError;
    // Monitors open a connection and close it without a word.
    if (code !== "CONNECTION_LOST" || connection.stats.bytesRead > 0) {
      const { received, sent, queries, failures } = tally;
      if (code !== "RELEASED") log.warn(message);
      log[received + sent + queries + failures > 0 ? "info" : "debug"]("Association ended", {
        received,
        sent,
        queries,
        failures,
      });
      const problem = code === "RELEASED" ? tally.problem : message;
      const aeTitle = request?.callingAeTitle;
      const rejected = code === "REJECTED" || (code === "PROTOCOL_ERROR" && !this.layers.get(layer));
      this.#report({ ...tally, problem, aeTitle, address, rejected, started });
    }
    await layer.closed;
    this.layers.delete(layer);
  }

  /** Hears of a connection that failed before DICOM began. */
  onError(error: unknown, connection?: Connection): void {
    const { log } = this.options;
    if (!(connection && error instanceof NetError)) return log.error("Connection failed", { error });
    const address = connection.remoteAddress;
    // Monitors open a connection and close it without a word.
    if (error.code === "CONNECTION_CLOSED") return log.debug(error.message);
    log.warn(error.message, { from: address.hostname });
    this.#report({ ...NOTHING, problem: error.message, address, rejected: true, started: new Date() });
  }

  #report(summary: Omit<AssociationSummary, "ended">): void {
    try {
      this.options.onAssociationEnd?.({ ...summary, ended: new Date() });
    } catch (error) {
      this.options.log.error("onAssociationEnd failed", { error });
    }
  }

  async #decide(layer: UpperLayer, caller: Caller): Promise<Decision> {
    const verdict = await this.options.screen?.(caller);
    if (verdict && "result" in verdict) {
      const { why, ...rejection } = verdict;
      return { rejection, why };
    }
    const { maxAssociations } = this.options;
    if (this.admitted.size >= maxAssociations) {
      return {
        rejection: Rejections.limitExceeded,
        why: `the limit of ${maxAssociations} associations is reached`,
      };
    }
    this.admitted.add(layer);
    // PS3.7 D.3.3.7.2: only Kerberos and SAML have anything to say in the response.
    const confirm = verdict && caller.request.userIdentity?.responseRequested;
    return {
      ...negotiate(caller.request, this.options),
      userIdentityResponse: confirm ? new Uint8Array() : undefined,
    };
  }

  hangUp(which: (link: MessageLink | undefined, layer: UpperLayer) => boolean): void {
    for (const [layer, link] of this.layers) if (which(link, layer)) layer.hangUp("the server is stopping");
  }
}

/**
 * Starts a DICOM server that answers C-ECHO, and C-STORE, C-FIND, C-MOVE and C-GET through the given handlers.
 *
 * ```ts
 * import { DicomClient, serveDicom } from "@gantry/pacs/dimse";
 *
 * await using server = await serveDicom({
 *   port: 0,
 *   async store(instance) {
 *     await Deno.writeFile(`${crypto.randomUUID()}.dcm`, instance.file());
 *   },
 * });
 * await using client = new DicomClient({ aeTitle: "GANTRY", ...server.address });
 * await client.echo();
 * ```
 */
export async function serveDicom(options: DicomServerOptions = {}): Promise<DicomServer> {
  const { aeTitle = "GANTRY", hostname, port = 11112, maxAssociations = 256 } = options;
  if (!isValidAeTitle(aeTitle)) {
    throw new RangeError(
      `Cannot serve as ${
        JSON.stringify(aeTitle)
      }: an AE title is 1 to 16 ASCII characters without a backslash`,
    );
  }
  checkLimits(options);
  const log = options.log ?? createLogger({ level: "warn", writers: [consoleWriter()] });
  const acceptor = new Acceptor({ ...options, aeTitle, log, maxAssociations });
  const { tls, isProxy } = options;
  const servers: Server[] = [];
  const ports = tls?.port === undefined ? [{ port, tls }] : [{ port }, { port: tls.port, tls }];
  await using opening = new AsyncDisposableStack();
  for (const where of ports) {
    const server = await listen({
      ...where,
      hostname,
      isProxy,
      maxConnections: maxAssociations + SPARE_CONNECTIONS,
      onError: (error, connection) => acceptor.onError(error, connection),
    }, (connection) => acceptor.serve(connection));
    servers.push(opening.use(server));
  }
  opening.move();

  async function close({ timeout = 30_000 } = {}): Promise<void> {
    const deadline = performance.now() + timeout;
    const sweep = () => {
      const now = performance.now();
      acceptor.hangUp((link, layer) =>
        layer.signal.aborted
          ? false
          : now >= deadline || (link ? now - (link.idleSince ?? now) >= DRAIN_IDLE_TIME : layer.state === 2)
      );
    };
    // What has ended already need not wait for its peer.
    acceptor.hangUp((_, layer) => layer.signal.aborted);
    const sweeper = setInterval(sweep, 100);
    sweep();
    await Promise.all(servers.map((server) => server.close({ timeout: timeout + DRAIN_IDLE_TIME }))).finally(
      () => clearInterval(sweeper),
    );
    if (!options.log) await log.close();
  }

  return {
    address: servers[0].address,
    tlsAddress: tls && servers.at(-1)!.address,
    get associations() {
      return acceptor.admitted.size;
    },
    close,
    [Symbol.asyncDispose]: () => close({ timeout: 0 }),
  };
}
