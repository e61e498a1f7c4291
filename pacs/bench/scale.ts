// `deno task bench scale [sqlite] [postgres] [INSTANCES...] [associations]`
import assert from "node:assert/strict";
import { type Database, sql } from "@gantry/db";
import { median, printTable } from "#bench";
import { denoArgs, startProcess, tempDir } from "#testing";
import { runToEnd, startPostgres } from "#testing/servers";
import { connectIndex } from "../archive/index_database.ts";
import { type Archive, openArchive } from "../archive/mod.ts";
import { DataSet, type DataSetInit, generateUid, instanceFrom, SopClass } from "../data/mod.ts";
import { fillIndex, keysOfStudy, LARGE_STUDY } from "../testdata/fill_index.ts";
import { LoadClient } from "./load_client.ts";
import { peakMegabytes } from "./peak_memory.ts";

const DATABASES = ["sqlite", "postgres"];
const LARGE = 20_000;
const ROUNDS = 15;
/** Enough for most rounds to hold a checkpoint of SQLite's log. */
const STORES_A_ROUND = 90;
const SEARCHES = 51;
const HEADER_SAMPLE = { rows: 2000, bytes: 3000 };
const ASSOCIATIONS = 200;

interface Subject {
  size: number;
  folder: string;
  address?: string;
  archive: Archive;
  /** By the name of their row. */
  figures: Map<string, number | string>;
}

function image(values: DataSetInit, bytes = 8192): DataSet {
  const identity = { SOPClassUID: SopClass.CTImageStorage, SOPInstanceUID: generateUid() };
  return new DataSet({
    ...identity,
    Modality: "CT",
    BitsAllocated: 16,
    PixelData: new Uint8Array(bytes),
    ...values,
  });
}

async function timed(work: () => Promise<unknown>): Promise<number> {
  const began = performance.now();
  await work();
  return performance.now() - began;
}

async function indexBytes(db: Database): Promise<number> {
  const [{ bytes }] = await db.query<{ bytes: number }>(
    db.dialect === "postgres"
      ? sql`select pg_database_size(current_database()) as bytes`
      : sql`select page_count * page_size as bytes from pragma_page_count, pragma_page_size`,
  );
  return bytes;
}

async function fill({ size, folder, address, figures }: Subject): Promise<void> {
  const settings = address
    ? [sql`set work_mem = '256MB'`]
    : [sql`pragma cache_size = -1000000`, sql`pragma temp_store = memory`];
  await using db = await connectIndex(folder, { db: address });
  for (const setting of settings) await db.execute(setting);
  const empty = await indexBytes(db);
  await fillIndex(db, { studies: size / 10, instances: size, large: LARGE });
  const filled = await indexBytes(db);
  await db.insertMany(
    "headers",
    Array.from({ length: HEADER_SAMPLE.rows }, (_, i) => ({
      instance_id: i + 1,
      bytes: crypto.getRandomValues(new Uint8Array(HEADER_SAMPLE.bytes)),
    })),
  );
  figures.set("index bytes an instance, without its header", (filled - empty) / size);
  figures.set("index bytes a header of 3,000", (await indexBytes(db) - filled) / HEADER_SAMPLE.rows);
  if (address) await db.execute(sql`checkpoint`);
}

/** One store at a time, so that each pays for its own syncs. The archives take turns, as a machine's speed drifts. */
async function measureStores(subjects: Subject[]): Promise<void> {
  const kinds = {
    "store in a new study": () => {
      const uid = generateUid(), tail = uid.slice(-8);
      return {
        StudyInstanceUID: uid,
        SeriesInstanceUID: generateUid(),
        PatientID: `P${tail}`,
        PatientName: `Name${tail}`,
        AccessionNumber: `A${tail}z`,
        StudyDate: "20300101",
      };
    },
    "store in a study of 20,000": () => LARGE_STUDY,
  };
  for (const [name, values] of Object.entries(kinds)) {
    const rounds: number[][] = subjects.map(() => []);
    for (let round = -2; round < ROUNDS; round++) {
      const times = subjects.map(() => 0);
      for (let i = 0; i < STORES_A_ROUND; i++) {
        for (let turn = 0; turn < subjects.length; turn++) {
          const at = (turn + i) % subjects.length;
          const one = await instanceFrom(image(values()));
          times[at] += await timed(async () =>
            assert.equal((await subjects[at].archive.store(one)).outcome, "stored")
          );
        }
      }
      if (round >= 0) times.forEach((time, at) => rounds[at].push(time / STORES_A_ROUND));
    }
    subjects.forEach(({ figures }, at) => {
      figures.set(`${name}, ms`, median(rounds[at]));
      figures.set(`${name}, to empty`, median(rounds[at].map((time, round) => time / rounds[0][round])));
    });
  }
}

/** Many at once share their commits, so this tells how many rows the one writer can add. */
async function measureBurst(subjects: Subject[]): Promise<void> {
  const rates: number[][] = subjects.map(() => []);
  for (let round = 0; round < 5; round++) {
    for (const [at, { archive }] of subjects.entries()) {
      const series = { StudyInstanceUID: generateUid(), SeriesInstanceUID: generateUid() };
      const sent = await Promise.all(Array.from({ length: 256 }, () => instanceFrom(image(series))));
      rates[at].push(
        sent.length / await timed(() => Promise.all(sent.map((one) => archive.store(one)))) * 1000,
      );
    }
  }
  subjects.forEach(({ figures }, at) => figures.set("stores a second, 256 at once", median(rates[at])));
}

async function measureSearches({ size, folder, address, archive, figures }: Subject): Promise<void> {
  const wanted = { PatientID: 3, PatientName: 30, AccessionNumber: 1, StudyDate: 25 };
  for (const [key, count] of Object.entries(wanted) as [keyof typeof wanted, number][]) {
    const times = [];
    for (let i = 1; i <= SEARCHES; i++) {
      const keys = {
        [key]: keysOfStudy(Math.floor(size / 10 * i / (SEARCHES + 1)))[key],
        ModalitiesInStudy: null,
      };
      times.push(
        await timed(async () => assert.equal((await Array.fromAsync(archive.find(keys))).length, count)),
      );
    }
    figures.set(`search by ${key} (${count} found), ms`, median(times));
  }
  const study = { StudyInstanceUID: LARGE_STUDY.StudyInstanceUID };
  const others = {
    "statistics": () => archive.statistics(),
    "list the study of 20,000 for retrieval": async () =>
      assert.equal((await archive.retrieve(study)).length, LARGE),
    "search its images": async () =>
      assert.equal((await Array.fromAsync(archive.find(study, { level: "IMAGE" }))).length, LARGE),
  };
  for (const [name, work] of Object.entries(others)) {
    figures.set(`${name}, ms`, median([await timed(work), await timed(work), await timed(work)]));
  }
  for (const [level, name, count] of [["STUDY", "studies", size / 10], ["IMAGE", "images", size]]) {
    // Reading /proc takes all permissions.
    const script = new URL("./scale_search.ts", import.meta.url);
    const found = JSON.parse(
      await runToEnd(["deno", "run", "-A", script.href, JSON.stringify({ folder, db: address, level })]),
    );
    assert.equal(found.count, count);
    figures.set(`all ${name}: first result, ms`, found.first);
    figures.set(`all ${name}: last result, s`, found.all / 1000);
    figures.set(`all ${name}: peak memory, MB`, found.peak);
  }
}

async function benchSizes(database: string, sizes: number[]): Promise<void> {
  await using stack = new AsyncDisposableStack();
  const root = stack.use(tempDir()).path;
  const server = database === "postgres" ? stack.use(await startPostgres({ durable: true })) : undefined;
  const subjects: Subject[] = [];
  for (const size of [0, ...sizes]) {
    if (server) {
      await using admin = await connectIndex(root, { db: server.url });
      await admin.execute(sql`create database ${sql.id(`size_${size}`)}`);
    }
    const folder = `${root}/${size}`, address = server?.url.replace(/postgres$/, `size_${size}`);
    const archive = stack.use(await openArchive(folder, { db: address }));
    subjects.push({ size, folder, address, archive, figures: new Map() });
  }
  for (const subject of subjects.slice(1)) {
    console.error(
      `Filled ${database} with ${subject.size} instances in ${
        Math.round(await timed(() => fill(subject)) / 1000)
      } s`,
    );
  }
  for (const subject of subjects.slice(1)) await measureSearches(subject);
  await measureStores(subjects);
  await measureBurst(subjects);
  printTable(`The index in ${database}, by its number of instances`, [
    ["", ...subjects.map(({ size }) => size ? size.toLocaleString("en") : "empty")],
    ...[...subjects[1].figures.keys()].map((
      name,
    ) => [name, ...subjects.map(({ figures }) => figures.get(name) ?? "")]),
  ]);
}

/** All are established before the first sends, and then all send at once. */
async function benchAssociations(): Promise<void> {
  const rows = [];
  for (const [kilobytes, each] of [[512, 4], [4096, 1]]) {
    using folder = tempDir();
    const flags = ["--data", folder.path, "--port", "0", "--http-port", "0", "--log-level", "warn"];
    await using server = startProcess(
      denoArgs(new URL("../cli/main.ts", import.meta.url), ["serve", ...flags]),
    );
    const port = Number((await server.waitFor(/DICOM .*:(\d+)\n/))[1]);
    const idle = peakMegabytes(server.pid);
    await using stack = new AsyncDisposableStack();
    const storers: Awaited<ReturnType<LoadClient["storer"]>>[] = [];
    while (storers.length < ASSOCIATIONS) {
      const client = stack.use(await LoadClient.open(port));
      storers.push(await client.storer(image({}, kilobytes << 10)));
    }
    const time = await timed(() =>
      Promise.all(storers.map(async (store, study) => {
        for (let i = 0; i < each; i++) await store({ study, instance: study * each + i });
      }))
    );
    rows.push([`${kilobytes} KB`, ASSOCIATIONS * each / time * 1000, idle, peakMegabytes(server.pid)]);
  }
  printTable(`${ASSOCIATIONS} associations that store at once`, [[
    "images",
    "a second",
    "idle, MB",
    "peak, MB",
  ], ...rows]);
}

const sizes = Deno.args.filter((word) => /^\d+0$/.test(word)).map(Number);
const cases = Deno.args.filter((word) => !/^\d+0$/.test(word));
const CASES = [...DATABASES, "associations"];
if (cases.some((name) => !CASES.includes(name)) || sizes.some((size) => size < 2 * LARGE)) {
  console.error(
    `Cannot run "${Deno.args.join(" ")}": give any of ${CASES.join(", ")}, and round sizes from ${2 * LARGE}`,
  );
  Deno.exit(2);
}
for (const name of cases.length ? cases : CASES) {
  if (name === "associations") await benchAssociations();
  else await benchSizes(name, sizes.length ? sizes : [100_000, 1_000_000]);
}
