import { consoleWriter, createLogger, fileWriter, type Logger } from "@gantry/logger";
import { type Address, NetError } from "@gantry/net";
import type { Archive } from "../archive/archive.ts";
import type { AssociationSummary } from "../dimse/handlers.ts";
import { serveDicom } from "../dimse/server.ts";
import { authorizer } from "./access.ts";
import { archiveHandlers } from "./archive_handlers.ts";
import { callablePeers } from "./certificates.ts";
import { openDepartment } from "./department.ts";
import { type HttpListener, listenHttp } from "./http.ts";
import { invalidSetting, ServerError } from "./checks.ts";
import { checkSettings, completeSettings, type Settings } from "./settings.ts";

/** How to start the archive's server. */
export interface StartOptions extends Partial<Settings> {
  /** In place of the log that `logLevel` and `logFile` describe. */
  log?: Logger;
}

/** The archive with its DICOM and HTTP listeners. Disposal closes it. */
export interface ArchiveServer extends AsyncDisposable {
  /** What it serves. */
  readonly archive: Archive;
  /** Where it listens for DICOM. */
  readonly dicom: Address;
  /** Where it listens for HTTP. */
  readonly http: Address;
  /** Stops listening, lets associations and requests finish for up to `timeout` ms (default `drainSeconds`), and closes the archive. */
  close(options?: { timeout?: number }): Promise<void>;
}

function cannotListen(
  cause: unknown,
  { host, port, flag }: { host: string; port: number; flag: string },
): ServerError {
  const { code, message } = cause as NetError | Error & { code: string };
  const reason = code === "ADDRESS_IN_USE" || cause instanceof Deno.errors.AddrInUse
    ? `the port is in use; stop what has it, or choose another with ${flag}`
    : cause instanceof NetError
    ? message.slice(message.indexOf(": ") + 2)
    : message;
  return new ServerError("CANNOT_LISTEN", `Cannot listen on ${host}:${port}: ${reason}`, { cause });
}

const KEPT_ASSOCIATIONS = 100;

async function checkViewer(folder: string): Promise<void> {
  const found = await Deno.stat(`${folder}/index.html`).then(({ isFile }) => isFile, () => false);
  if (!found) {
    throw invalidSetting("the viewer", folder, "it has no index.html; give the dist folder of OHIF");
  }
}

/** Opens an archive and serves it, as `gantry serve` does. */
export async function startServer(options: StartOptions = {}): Promise<ArchiveServer> {
  const settings = completeSettings(checkSettings(options, (key) => key));
  const { host, port, httpHost = host, httpPort, logFile, viewer } = settings;
  const peers = await callablePeers(settings);
  if (viewer) await checkViewer(viewer);
  await using stack = new AsyncDisposableStack();
  const log = options.log ??
    stack.use(
      createLogger({
        level: settings.logLevel,
        writers: [consoleWriter(), ...logFile ? [fileWriter(logFile)] : []],
      }),
    );
  const { archive } = stack.use(await openDepartment(settings, { log, kind: "server" }));

  const authorize = authorizer((): string => dicom.address.hostname, peers);
  const associations: AssociationSummary[] = [];
  const dicom = await serveDicom({
    ...archiveHandlers(archive, { peers, authorize }),
    aeTitle: settings.aet,
    hostname: host,
    port,
    maxAssociations: settings.maxAssociations,
    idleTimeout: settings.idleSeconds * 1000,
    relationalQueries: true,
    onAssociationEnd(summary) {
      if (associations.unshift(summary) > KEPT_ASSOCIATIONS) associations.pop();
    },
    log,
  }).catch((cause) => Promise.reject(cannotListen(cause, { host, port, flag: "--port" })));
  stack.use(dicom);

  let http: HttpListener;
  try {
    http = listenHttp(archive, {
      ...settings,
      peers,
      hostname: httpHost,
      port: httpPort,
      dicom: { aeTitle: settings.aet, ...dicom.address },
      associations: () => associations,
      log,
    });
  } catch (cause) {
    throw cannotListen(cause, { host: httpHost, port: httpPort, flag: "--http-port" });
  }

  const resources = stack.move();
  let closed: Promise<void> | undefined;
  async function close({ timeout = settings.drainSeconds * 1000 } = {}): Promise<void> {
    // Both at once, so that a balancer's health check fails while the associations drain.
    await Promise.all([http.close(timeout), dicom.close({ timeout })]);
    await (closed ??= resources.disposeAsync());
  }
  return {
    archive,
    dicom: dicom.address,
    http: http.address,
    close,
    [Symbol.asyncDispose]: () => close(),
  };
}
