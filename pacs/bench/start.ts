import { median, printTable } from "#bench";
import { tempDir } from "#testing";
import { LoadClient } from "./load_client.ts";
import { send, SMALL } from "./load.ts";
import { DICOMWEB_PLUGIN, startGantry, startOrthanc } from "./servers.ts";
import { residentMegabytes } from "./peak_memory.ts";

const ROUNDS = 5;
const SETTLING_TIME = 1000;

/** From the command to the first C-ECHO's answer, on an archive that holds images; and the memory a second later. */
export async function benchStart(): Promise<void> {
  using folder = tempDir();
  const rows: (string | number)[][] = [["server", "start, ms", "idle memory, MB"]];
  const starters = [
    () => startGantry(folder.path),
    () => startOrthanc(folder.path, { dicomWeb: DICOMWEB_PLUGIN }),
  ];
  for (const start of starters) {
    const [times, sizes]: number[][] = [[], []];
    let name = "";
    for (let round = 0; round <= ROUNDS; round++) {
      const began = performance.now();
      await using server = await start();
      {
        await using client = await LoadClient.open(server.port);
        await client.ask("echo");
        times.push(performance.now() - began);
      }
      if (round === 0) {
        await send(server.port, 1, { side: SMALL, associations: 4, count: 1000, newStudies: true });
      }
      await new Promise((resolve) => setTimeout(resolve, SETTLING_TIME));
      sizes.push(residentMegabytes(server.process.pid));
      await server.process.kill("SIGTERM");
      name = server.name;
    }
    rows.push([name, median(times.slice(1)), median(sizes.slice(1))]);
  }
  printTable(`Starting, median of ${ROUNDS} starts`, [...rows, ["goal", 500, 120]]);
}
