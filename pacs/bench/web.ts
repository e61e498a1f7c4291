import { strict as assert } from "node:assert";
import { Buffer } from "node:buffer";
import { existsSync } from "node:fs";
import { median, printTable } from "#bench";
import { tempDir } from "#testing";
import { type DataSet, generateUid, instanceFrom, sampleStudy } from "../data/mod.ts";
import { DicomClient } from "../dimse/mod.ts";
import { type Contender, DICOMWEB_PLUGIN, startGantry, startOrthanc } from "./servers.ts";
import { WebClient } from "./web_client.ts";

const ROUNDS = 7;
const SLICES = 300;
const STUDIES = 100;
const LISTS = 20;
const JSON_TYPE = "application/dicom+json";

interface Work {
  name: string;
  title: string;
  goal: number;
  /** Stores what a round needs, and gives what times it on one server and checks it, in milliseconds. */
  prepare(store: (dataSets: DataSet[]) => Promise<void>): Promise<(client: WebClient) => Promise<number>>;
}

function shrunk(slice: DataSet): DataSet {
  return slice.set("Rows", 64).set("Columns", 64).set(
    "PixelData",
    slice.get("PixelData")!.slice(0, 64 * 64 * 2),
  );
}

function seriesPath(slice: DataSet): string {
  return `/dicom-web/studies/${slice.text("StudyInstanceUID")}/series/${slice.text("SeriesInstanceUID")}`;
}

function once<T extends (...args: never[]) => unknown>(make: T): T {
  let made: unknown;
  return ((...args) => made ??= make(...args)) as T;
}

const WORK: Work[] = [{
  name: "metadata",
  title: `metadata of ${SLICES} slices, first request`,
  goal: 20,
  async prepare(store) {
    const slices = [...sampleStudy({ slices: SLICES })];
    await store(slices);
    return async (client) => {
      const start = performance.now();
      const body = await client.get(`${seriesPath(slices[0])}/metadata`, JSON_TYPE);
      const time = performance.now() - start;
      const found: object[] = JSON.parse(body.toString());
      assert.equal(found.filter((one) => Object.keys(one).length >= slices[0].size - 1).length, SLICES);
      return time;
    };
  },
}, {
  name: "list",
  title: `list of ${STUDIES} studies, as OHIF asks`,
  goal: 10,
  prepare: once<Work["prepare"]>(async (store) => {
    await store(Array.from({ length: 2 * STUDIES }, (_, i) => {
      const [slice] = sampleStudy({ slices: 1 });
      const day = new Date(Date.UTC(2024, 0, i));
      return shrunk(slice).set("PatientID", `P${i}`).set("PatientName", `Patient^Number${i}`)
        .set("AccessionNumber", generateUid().slice(-12)).set("StudyTime", `1${i % 10}3000`)
        .set("StudyDate", day.toISOString().slice(0, 10).replaceAll("-", ""));
    }));
    const path =
      `/dicom-web/studies?limit=${STUDIES}&offset=0&fuzzymatching=false&includefield=00081030%2C00080060`;
    return async (client) => {
      let time = 0;
      for (let i = 0; i < LISTS; i++) {
        const start = performance.now();
        const body = await client.get(path, JSON_TYPE);
        time += performance.now() - start;
        assert.equal(JSON.parse(body.toString()).length, STUDIES);
      }
      return time / LISTS;
    };
  }),
}, {
  name: "frames",
  title: `a frame of 512 KB, ${SLICES} one after another`,
  goal: 5,
  prepare: once<Work["prepare"]>(async (store) => {
    const slices = [...sampleStudy({ slices: SLICES })];
    await store(slices);
    return async (client) => {
      let time = 0;
      for (const slice of slices) {
        const path = `${seriesPath(slice)}/instances/${slice.text("SOPInstanceUID")}/frames/1`;
        const start = performance.now();
        const body = await client.get(
          path,
          'multipart/related; type="application/octet-stream"; transfer-syntax=*',
        );
        time += performance.now() - start;
        const pixels = slice.get("PixelData")!;
        const at = body.indexOf("\r\n\r\n") + 4;
        assert.equal(Buffer.compare(body.subarray(at, at + pixels.length), pixels), 0);
      }
      return time / SLICES;
    };
  }),
}];

export const WEB_CASES: string[] = WORK.map(({ name }) => name);

/** The servers take turns. Round 0 meets them cold, and is shown apart. */
export async function benchWeb(names: string[]): Promise<void> {
  if (!existsSync(DICOMWEB_PLUGIN)) {
    throw new Error("Cannot run the benchmark: apt-get install orthanc-dicomweb");
  }
  using folder = tempDir();
  await using gantry = await startGantry(folder.path);
  await using orthanc = await startOrthanc(folder.path, { checksums: false, dicomWeb: DICOMWEB_PLUGIN });
  async function store(dataSets: DataSet[]): Promise<void> {
    const instances = await Promise.all(dataSets.map((dataSet) => instanceFrom(dataSet)));
    await Promise.all([gantry, orthanc].map(async ({ port }) => {
      await using client = new DicomClient({ aeTitle: "ARCHIVE", hostname: "127.0.0.1", port });
      assert((await client.store(instances)).every(({ outcome }) => outcome === "success"));
    }));
  }
  const rows: (string | number)[][] = [[
    "work",
    gantry.name,
    orthanc.name,
    "ratio",
    "goal",
    "ratio, round 0",
  ]];
  for (const work of WORK.filter(({ name }) => names.includes(name))) {
    const times = new Map<Contender, number[]>([[gantry, []], [orthanc, []]]);
    for (let round = 0; round <= ROUNDS; round++) {
      const run = await work.prepare(store);
      for (const [server, list] of times) {
        using client = await WebClient.open(server.httpPort);
        list.push(await run(client));
      }
    }
    const [ours, theirs] = times.values();
    const [mine, other] = [ours, theirs].map((list) => median(list.slice(1)));
    rows.push([work.title, mine, other, other / mine, work.goal, theirs[0] / ours[0]]);
  }
  printTable(`DICOMweb, milliseconds, median of ${ROUNDS} rounds`, rows);
}
