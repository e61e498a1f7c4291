import { createLogger, memoryWriter } from "@gantry/logger";
import { denoArgs, startProcess, tempDir } from "#testing";
import { connectIndex } from "../archive/index_database.ts";
import { DicomClient, startServer } from "../mod.ts";
import { backendOptions, filesAt } from "./backends.ts";

const MAIN = new URL("../cli/main.ts", import.meta.url);

/** Options for a test that looks into the data folder, whatever GANTRY_BACKEND says. */
export const IN_FOLDER = { db: undefined, storage: undefined };

export function memoryLog() {
  const writer = memoryWriter();
  return {
    log: createLogger({ level: "debug", writers: [writer] }),
    lines: () =>
      writer.records.map(({ message, fields }) => `${message} ${JSON.stringify(fields)}`).join("\n"),
  };
}

/** An archive's server in this process, on a new folder, with a client for it. */
export async function gantry(options = {}) {
  const stack = new AsyncDisposableStack(), folder = stack.use(tempDir()).path, { log, lines } = memoryLog();
  // A test that names its own data folder may open it again, or have filled it.
  const backend = options.data || options.db || options.storage ? {} : await backendOptions();
  const settings = { data: `${folder}/data`, port: 0, httpPort: 0, log, ...backend, ...options };
  const server = stack.use(await startServer(settings));
  const client = stack.use(
    new DicomClient({ aeTitle: "GANTRY", hostname: "127.0.0.1", port: server.dicom.port }),
  );
  const { archive, dicom: { port } } = server;
  return {
    server,
    archive,
    client,
    folder,
    /** The stored files, wherever GANTRY_BACKEND has put them. */
    files: await filesAt(settings.storage ?? settings.data),
    connect: () => connectIndex(settings.data, settings),
    /** What names this archive to a command. */
    flags: ["data", "db", "storage"].flatMap((key) => settings[key] ? [`--${key}`, settings[key]] : []),
    lines,
    port,
    at: ["127.0.0.1", port],
    [Symbol.asyncDispose]: () => stack.disposeAsync(),
  };
}

/** Runs the command line to its end. */
export async function cli(args, { wrap = (command) => command, ...options } = {}) {
  await using program = startProcess(wrap(denoArgs(MAIN, args.map(String))), options);
  const { code } = await program.status;
  return { code, stdout: program.stdout, stderr: program.stderr };
}

/** `gantry serve` in a process of its own. `wrap` may put a command around it. */
export async function serve(data, { flags = [], wrap = (command) => command } = {}) {
  const program = startProcess(
    wrap(denoArgs(MAIN, ["serve", "--data", data, "--port", "0", "--http-port", "0", ...flags])),
  );
  const [, port, web] = await program.waitFor(/DICOM .*:(\d+)\n +\w+ +(http:\S+\/)\w*\n/);
  const peer = { aeTitle: "GANTRY", hostname: "127.0.0.1", port: Number(port) };
  return { program, peer, web, health: `${web}health`, [Symbol.asyncDispose]: () => program.kill() };
}
