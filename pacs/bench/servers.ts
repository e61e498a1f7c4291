import { join } from "node:path";
import { denoArgs, findProgram, freePort, startProcess, type TestProcess } from "#testing";

export const DICOMWEB_PLUGIN = "/usr/share/orthanc/plugins/libOrthancDicomWeb.so";

export interface Contender extends AsyncDisposable {
  name: string;
  port: number;
  httpPort: number;
  process: TestProcess;
}

function contender(name: string, [port, httpPort]: number[], process: TestProcess): Contender {
  return { name, port, httpPort, process, [Symbol.asyncDispose]: () => process[Symbol.asyncDispose]() };
}

/** As a user gets it: no flag but where. */
export async function startGantry(folder: string): Promise<Contender> {
  const flags = ["--data", join(folder, "gantry"), "--port", "0", "--http-port", "0"];
  const process = startProcess(denoArgs(new URL("../cli/main.ts", import.meta.url), ["serve", ...flags]));
  return contender(
    "Gantry",
    (await process.waitFor(/DICOM .*:(\d+)\n.*:(\d+)\//)).slice(1).map(Number),
    process,
  );
}

/** Tuned for speed in every way that keeps an acknowledged image on disk. Gantry always makes a checksum. */
export async function startOrthanc(
  folder: string,
  { checksums = true, dicomWeb = "" } = {},
): Promise<Contender> {
  if (!findProgram("Orthanc")) {
    throw new Error("Cannot run the benchmark: Orthanc is not installed (apt-get install orthanc)");
  }
  const port = freePort();
  const httpPort = freePort();
  const data = join(folder, checksums ? "orthanc" : "orthanc-unchecked");
  const configuration = `${data}.json`;
  await Deno.writeTextFile(
    configuration,
    JSON.stringify({
      StorageDirectory: data,
      IndexDirectory: data,
      SyncStorageArea: true,
      StoreMD5ForAttachments: checksums,
      HttpServerEnabled: dicomWeb !== "",
      HttpPort: httpPort,
      KeepAlive: true,
      TcpNoDelay: true,
      Plugins: dicomWeb ? [dicomWeb] : [],
      DicomAet: "ARCHIVE",
      DicomPort: port,
      DicomThreadsCount: 8,
      MaximumPduLength: 131_072,
      DicomAlwaysAllowFind: true,
      DicomAlwaysAllowGet: true,
      StorageAccessOnFind: "Never",
      SaveJobs: false,
      MetricsEnabled: false,
    }),
  );
  const process = startProcess(["Orthanc", configuration], { env: { TCP_NODELAY: "1" } });
  await process.waitFor(/Orthanc has started/);
  return contender(
    `Orthanc ${(await process.waitFor(/Orthanc version: (\S+)/))[1]}`,
    [port, httpPort],
    process,
  );
}
