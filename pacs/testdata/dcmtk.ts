import assert from "node:assert/strict";
import { freePort, startProcess } from "#testing";
import { DicomClient } from "../dimse/mod.ts";

const env = { TCP_NODELAY: "1" };

/** Runs a program to its end. Arguments may be nested in arrays. */
export async function attempt(...words) {
  await using program = startProcess(words.flat(2).map(String), { env });
  return { ...await program.status, output: program.output };
}

/** The output of a program that must succeed. */
export async function run(...words) {
  const { success, output } = await attempt(...words);
  assert(success, `${words.flat(2).join(" ")}\n${output}`);
  return output;
}

/** `-k` flags from values by keyword. */
export const keys = (values) =>
  Object.entries(values).flatMap(([keyword, value]) => ["-k", `${keyword}=${value}`]);

/** Starts a server of DCMTK's, which prints nothing when it is ready, and so is asked until it answers. */
export async function startPeer(aeTitle, commandFor, { tls } = {}) {
  const peer = { aeTitle, hostname: "127.0.0.1", port: freePort() };
  const program = startProcess(commandFor(peer.port).map(String), { env });
  let ended = false;
  program.status.then(() => ended = true);
  for (const deadline = Date.now() + 30_000;;) {
    try {
      await using client = new DicomClient({ ...peer, tls });
      await client.echo();
      return { peer, program, [Symbol.asyncDispose]: () => program.kill() };
    } catch (error) {
      if (error.code === "CONNECTION_FAILED" && !ended && Date.now() < deadline) continue;
      await program.kill();
      throw new Error(`${aeTitle} did not start: ${program.output}`, { cause: error });
    }
  }
}

export function startStorescp(folder, flags = []) {
  Deno.mkdirSync(folder, { recursive: true });
  return startPeer("VIEWER", (port) => ["storescp", ...flags, "-od", folder, port]);
}
