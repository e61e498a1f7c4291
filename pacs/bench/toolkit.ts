// `serveDicom` beside dcmjs-dimse on Node. Neither stores anything, so only the protocol is measured.
import { fileURLToPath } from "node:url";
import { installNodePeers, median, printTable } from "#bench";
import { denoArgs, startProcess } from "#testing";
import { DataSet } from "../data/mod.ts";
import { ask, associations, echoes, LARGE, send, SMALL } from "./load.ts";

const PEER = "dcmjs-dimse@0.4.0";
const ROUNDS = 5;
const keys = new DataSet({
  QueryRetrieveLevel: "STUDY",
  PatientID: null,
  PatientName: null,
  StudyInstanceUID: null,
});

const WORK: Record<string, (port: number) => Promise<number>> = {
  "C-STORE, 512 KB, read and dropped": (port) => send(port, 1, { side: LARGE, associations: 1, count: 200 }),
  "C-STORE, 8 KB, read and dropped": (port) => send(port, 1, { side: SMALL, associations: 1, count: 1000 }),
  "C-FIND matches, 1,000 to a query": (port) =>
    ask(port, { service: "find", keys, answers: 1000, repeats: 3 }),
  "C-ECHO, one after another": echoes,
  "associations, made and released in turn": associations,
};

export async function benchToolkit(): Promise<void> {
  const script = (name: string) => new URL(name, import.meta.url);
  await using ours = startProcess(denoArgs(script("./toolkit_server.ts")));
  await using theirs = startProcess([
    "node",
    fileURLToPath(script("./dcmjs_server.mjs")),
    await installNodePeers([PEER]),
  ]);
  const ports = await Promise.all(
    [ours, theirs].map(async (server) => Number((await server.waitFor(/port (\d+)/))[1])),
  );
  const rows: (string | number)[][] = [["a second", "Gantry", PEER, "ratio"]];
  for (const [title, run] of Object.entries(WORK)) {
    const rates = ports.map((): number[] => []);
    for (let round = 0; round <= ROUNDS; round++) {
      for (const [i, port] of ports.entries()) rates[i].push(await run(port));
    }
    const [mine, other] = rates.map((list) => median(list.slice(1)));
    rows.push([title, mine, other, mine / other]);
  }
  printTable(`A server from handlers, median of ${ROUNDS} rounds`, rows);
}
