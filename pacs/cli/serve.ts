import { resolve } from "node:path";
import type { Address } from "@gantry/net";
import { loadSettings } from "../server/configuration.ts";
import { hideInAddress } from "../server/hide_secrets.ts";
import { DEFAULTS, type Settings } from "../server/settings.ts";
import { type ArchiveServer, startServer } from "../server/start.ts";
import { isLoopback } from "../web/http/origins.ts";
import { complain, onStopSignal, print, PROGRAM } from "./output.ts";
import { checkOwner } from "./owner.ts";

function hostAndPort({ hostname, port }: Address): string {
  return `${hostname.includes(":") ? `[${hostname}]` : hostname}:${port}`;
}

/** An address at which this machine reaches a listener. */
function reachable({ hostname }: Address): string {
  return /^(0\.0\.0\.0|::)$/.test(hostname) ? DEFAULTS.host : hostname;
}

type Listeners = Pick<ArchiveServer, "dicom" | "dicomTls" | "http">;

export function whoMayConnect(settings: Settings, { dicom, http }: Listeners): string[] {
  const { trustedProxies, publicUrl, strangerRights, requireIdentity, anonymousRole, httpsCert } = settings;
  const dicomExposed = !isLoopback(dicom.hostname) || trustedProxies.length > 0;
  const httpExposed = !isLoopback(http.hostname) || trustedProxies.length > 0 || publicUrl !== undefined;
  if (!dicomExposed && !httpExposed) {
    return ["Only this machine can connect; --host 0.0.0.0 lets devices in."];
  }
  const strangers = strangerRights ?? ["store"];
  return [
    !dicomExposed
      ? "Only this machine can connect with DICOM."
      : requireIdentity
      ? "DICOM callers need a user's password or token."
      : strangers.length
      ? `Anyone who reaches the DICOM port may ${
        strangers.join(", ")
      }; peers (--peer) have rights of their own.`
      : "Only peers (--peer) can use DICOM.",
    !httpExposed
      ? "The page, DICOMweb and the API are for this machine only."
      : (anonymousRole ?? "none") === "none"
      ? `The page, DICOMweb and the API need a login; \`${PROGRAM} user add\` makes one.`
      : `Anyone who reaches the page, DICOMweb or the API has the role ${anonymousRole}.`,
    ...isLoopback(http.hostname) || httpsCert
      ? []
      : ["HTTP is not encrypted; --https-cert and --https-key turn HTTPS on."],
  ];
}

function banner(settings: Settings, server: Listeners): string[] {
  const { dicom, dicomTls, http } = server;
  const { aet, db, storage, tlsOnly } = settings;
  const local = reachable(dicom);
  const web = `${settings.httpsCert ? "https" : "http"}://${
    hostAndPort({ ...http, hostname: reachable(http) })
  }/`;
  const address = (local === DEFAULTS.host ? "" : ` --host ${local}`) +
    (dicom.port === DEFAULTS.port ? "" : ` --port ${dicom.port}`);
  const trial = [
    "Try, in another terminal:",
    `  ${PROGRAM} sample && ${PROGRAM} store sample-study${address}`,
    ...isLoopback(dicom.hostname) ? [`  ${PROGRAM} find${address}`] : [],
  ];
  return [
    "Gantry is running.",
    `  DICOM   ${aet} at ${hostAndPort(dicom)}`,
    `  Page    ${web}`,
    `  Web     ${web}dicom-web (DICOMweb)`,
    ...dicomTls
      ? [`  TLS     ${aet} at ${hostAndPort(dicomTls)}${tlsOnly ? ", the only DICOM port" : ""}`]
      : [],
    ...settings.viewer ? [`  Viewer  ${web}viewer/`] : [],
    ...settings.publicUrl ? [`  Public  ${settings.publicUrl}`] : [],
    `  Data    ${resolve(settings.data)}`,
    ...db ? [`  Index   ${hideInAddress(db)}`] : [],
    ...storage ? [`  Files   ${hideInAddress(storage)}`] : [],
    ...settings.peers.map(({ aeTitle, hostname, port }) =>
      `  Peer    ${aeTitle} at ${port ? hostAndPort({ hostname, port }) : hostname}`
    ),
    ...whoMayConnect(settings, server),
    ...tlsOnly || settings.requireIdentity || settings.trustedProxies.length ? [] : trial,
  ];
}

export async function serve(flags: { config?: string }): Promise<void> {
  const settings = await loadSettings(flags);
  await checkOwner(settings, { server: true });
  const server = await startServer(settings);
  const stopping = Promise.withResolvers<void>();
  using _signals = onStopSignal(stopping.resolve, () => server.close({ timeout: 0 }));

  print(banner(settings, server).join("\n"));

  await stopping.promise;
  complain("Stopping: associations at work may finish. Signal again to abort them.");
  await server.close();
}
