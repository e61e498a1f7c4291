import { join } from "node:path";
import { median, printTable } from "#bench";
import { tempDir } from "#testing";
import { DataSet, writeDicom } from "../data/mod.ts";
import { ask, associations, echoes, image, LARGE, type Load, rate, ROUND_SIZE, send, SMALL } from "./load.ts";
import { studyUid } from "./load_client.ts";
import { startGantry, startOrthanc } from "./servers.ts";

const ROUNDS = 7;
/** So that the servers are warm, and their archives not empty. */
const WARM_UP: Load = { side: SMALL, associations: 4, count: 3000, newStudies: true };

interface Work {
  name: string;
  title: string;
  goal?: number;
  /** Does one round, checks it, and gives the rate. Each round has its own number. */
  run(port: number, round: number): Promise<number>;
  /** The same for the disk alone. */
  limit?(folder: string): Promise<number>;
}

async function store(port: number, round: number, load: Load): Promise<number> {
  const result = await send(port, round, load);
  const keys = load.newStudies
    ? new DataSet({ QueryRetrieveLevel: "STUDY", AccessionNumber: `R${round}` })
    : new DataSet({
      QueryRetrieveLevel: "IMAGE",
      StudyInstanceUID: studyUid(round * ROUND_SIZE),
      SOPInstanceUID: null,
    });
  await ask(port, { service: "find", keys, answers: load.count, repeats: 1 });
  return result;
}

function storing(load: Load): Pick<Work, "run" | "limit"> {
  return {
    run: (port, round) => store(port, round, load),
    async limit(parent) {
      const bytes = writeDicom(image(load.side));
      const folder = await Deno.makeTempDir({ dir: parent });
      const write = async (step: number) => {
        using file = Deno.openSync(join(folder, String(step)), { write: true, createNew: true });
        using directory = Deno.openSync(folder);
        for (let at = 0; at < bytes.length;) at += await file.write(bytes.subarray(at));
        await Promise.all([file.syncData(), directory.sync()]);
      };
      return await rate(Array(load.associations).fill(write), load.count);
    },
  };
}

/** Work on images that the first round stores. */
function asking(
  load: Load,
  { keys, ...how }: { service: "find" | "get"; repeats: number; keys: (round: number) => DataSet },
): Work["run"] {
  const filled = new Map<number, number>();
  return async (port, round) => {
    if (!filled.has(port)) await store(port, filled.set(port, round).get(port)!, load);
    return await ask(port, { ...how, keys: keys(filled.get(port)!), answers: load.count });
  };
}

const WORK: Work[] = [{
  name: "store1",
  title: "durable C-STORE, 512 KB, 1 association",
  goal: 2.5,
  ...storing({ side: LARGE, associations: 1, count: 150 }),
}, {
  name: "store4",
  title: "durable C-STORE, 512 KB, 4 associations",
  goal: 2.5,
  ...storing({ side: LARGE, associations: 4, count: 150 }),
}, {
  name: "small",
  title: "durable C-STORE, 8 KB in new studies, 4 associations",
  goal: 3,
  ...storing({ side: SMALL, associations: 4, count: 500, newStudies: true }),
}, {
  name: "find",
  title: "C-FIND matches, 1,000 to a query",
  goal: 4,
  run: asking({ side: SMALL, associations: 4, count: 1000, newStudies: true }, {
    service: "find",
    repeats: 5,
    keys: (round) =>
      new DataSet({
        QueryRetrieveLevel: "STUDY",
        AccessionNumber: `R${round}`,
        PatientName: null,
        PatientID: null,
        StudyDate: null,
        StudyDescription: null,
        StudyInstanceUID: null,
      }),
  }),
}, {
  name: "get",
  title: "C-GET images, 300 of 512 KB",
  goal: 2,
  run: asking({ side: LARGE, associations: 4, count: 300 }, {
    service: "get",
    repeats: 1,
    keys: (round) =>
      new DataSet({ QueryRetrieveLevel: "STUDY", StudyInstanceUID: studyUid(round * ROUND_SIZE) }),
  }),
}, {
  name: "echo",
  title: "C-ECHO, one after another",
  run: echoes,
}, {
  name: "associate",
  title: "associations, made and released in turn",
  run: associations,
}];

export const ARCHIVE_CASES: string[] = WORK.map(({ name }) => name);

/** On new servers, so that no work meets what another left in memory. They take turns, round by round. */
async function measure(work: Work): Promise<{ names: string[]; rates: number[] }> {
  using folder = tempDir();
  await using gantry = await startGantry(folder.path);
  await using orthanc = await startOrthanc(folder.path);
  await using unchecked = await startOrthanc(folder.path, { checksums: false });
  const servers = [gantry, orthanc, unchecked];
  for (const { port } of servers) await store(port, 1, WARM_UP);
  const turns = servers.map(({ port }) => (round: number) => work.run(port, round + 2));
  if (work.limit) turns.push(() => work.limit!(folder.path));
  const rates = turns.map((): number[] => []);
  for (let round = 0; round <= ROUNDS; round++) {
    for (const [i, turn] of turns.entries()) rates[i].push(await turn(round));
  }
  return { names: servers.map(({ name }) => name), rates: rates.map((list) => median(list.slice(1))) };
}

export async function benchArchive(cases: string[]): Promise<void> {
  const rows: (string | number)[][] = [[]];
  for (const work of WORK.filter(({ name }) => cases.includes(name))) {
    const { names, rates: [ours, theirs, fastest, limit] } = await measure(work);
    const disk = limit ? [limit, `${Math.round(100 * ours / limit)}%`] : ["", ""];
    const title = work.name === "associate"
      ? `${work.title} (${[ours, theirs].map((n) => (1000 / n).toFixed(2)).join(" and ")} ms)`
      : work.title;
    rows[0] = [
      "a second",
      names[0],
      names[1],
      "ratio",
      "goal",
      "Orthanc, no checksum",
      "ratio",
      "bare write and sync",
      "our share",
    ];
    rows.push([title, ours, theirs, ours / theirs, work.goal ?? "", fastest, ours / fastest, ...disk]);
  }
  printTable(`The archive, median of ${ROUNDS} rounds`, rows);
}
