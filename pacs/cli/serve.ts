import { resolve } from "node:path";
import type { Address } from "@gantry/net";
import { loadSettings } from "../server/configuration.ts";
import { DEFAULTS } from "../server/settings.ts";
import { startServer } from "../server/start.ts";
import { isLoopback } from "../web/http/origins.ts";
import { complain, onStopSignal, print, PROGRAM } from "./output.ts";

function hostAndPort({ hostname, port }: Address): string {
  return `${hostname.includes(":") ? `[${hostname}]` : hostname}:${port}`;
}

/** An address at which this machine reaches a listener. */
function reachable({ hostname }: Address): string {
  return /^(0\.0\.0\.0|::)$/.test(hostname) ? DEFAULTS.host : hostname;
}

export function whoMayConnect({ dicom, http }: { dicom: Address; http: Address }): string[] {
  if (isLoopback(dicom.hostname) && isLoopback(http.hostname)) {
    return ["Only this machine can connect; --host 0.0.0.0 --http-host 127.0.0.1 lets devices in."];
  }
  return [
    isLoopback(dicom.hostname)
      ? "Only this machine can connect with DICOM."
      : "Anyone who reaches this address may store; only peers (--peer) may query and retrieve.",
    isLoopback(http.hostname)
      ? "The page, DICOMweb and the API are for this machine only."
      : "The page, DICOMweb and the API are off, as they have no login; --http-host 127.0.0.1 serves them to this machine.",
  ];
}

export async function serve(flags: { config?: string }): Promise<void> {
  const settings = await loadSettings(flags);
  const server = await startServer(settings);
  const { dicom, http } = server;
  const stopping = Promise.withResolvers<void>();
  using _signals = onStopSignal(stopping.resolve, () => server.close({ timeout: 0 }));

  const local = reachable(dicom);
  const web = `http://${hostAndPort({ ...http, hostname: reachable(http) })}/`;
  const open = isLoopback(http.hostname);
  const address = (local === DEFAULTS.host ? "" : ` --host ${local}`) +
    (dicom.port === DEFAULTS.port ? "" : ` --port ${dicom.port}`);
  print([
    "Gantry is running.",
    `  DICOM   ${settings.aet} at ${hostAndPort(dicom)}`,
    open ? `  Page    ${web}` : `  Health  ${web}health`,
    ...open ? [`  Web     ${web}dicom-web (DICOMweb)`] : [],
    ...open && settings.viewer ? [`  Viewer  ${web}viewer/`] : [],
    ...open && settings.publicUrl ? [`  Public  ${settings.publicUrl}`] : [],
    `  Data    ${resolve(settings.data)}`,
    ...settings.peers.map((one) =>
      `  Peer    ${one.aeTitle} at ${one.port ? hostAndPort(one as Address) : one.hostname}`
    ),
    ...whoMayConnect(server),
    "Try, in another terminal:",
    `  ${PROGRAM} sample && ${PROGRAM} store sample-study${address}`,
    ...isLoopback(dicom.hostname) ? [`  ${PROGRAM} find${address}`] : [],
  ].join("\n"));

  await stopping.promise;
  complain("Stopping: associations at work may finish. Signal again to abort them.");
  await server.close();
}
