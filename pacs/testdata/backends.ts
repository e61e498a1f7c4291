// Where tests keep their archives. GANTRY_BACKEND names one backend for all tests, such as `postgres+s3`.
// A server is started when a test of a file first needs it, and stopped after the file's last.
import { connect, sql } from "@gantry/db";
import { needs, tempDir } from "#testing";
import { POSTGRES, startPostgres } from "#testing/servers";
import { connectIndex } from "../archive/index_database.ts";
import { openWithDatabase } from "../archive/open_archive.ts";
import { openBlobStore } from "../archive/open_blob_store.ts";
import { bytesOf } from "./images.ts";
import { MINIO, startS3 } from "./s3.ts";

const ALL = ["sqlite+folder", "sqlite+s3", "postgres+folder", "postgres+s3"];
const CHOSEN = Deno.env.get("GANTRY_BACKEND") || undefined;
if (CHOSEN && !ALL.includes(CHOSEN)) {
  throw new Error(`Cannot use GANTRY_BACKEND=${CHOSEN}: the backends are ${ALL.join(", ")}`);
}

const S3 = Deno.env.get("GANTRY_S3") || MINIO;

const servers = new AsyncDisposableStack();
let postgres, s3;
Deno.test.afterAll(() => servers.disposeAsync());

export const sharedPostgres = () => postgres ??= startPostgres().then((server) => servers.use(server));

/** The address of a new, empty schema. */
export async function newDatabase() {
  const { url } = await sharedPostgres();
  const schema = `test_${crypto.randomUUID().slice(0, 8)}`;
  await using db = await connect(url);
  await db.execute(sql`create schema ${sql.id(schema)}`);
  return `${url}?options=${encodeURIComponent(`-c search_path=${schema}`)}`;
}

/** `db` and `storage` for a new archive. A folder backend keeps its files in the data folder. */
export async function backendOptions(backend = CHOSEN ?? ALL[0]) {
  const [db, storage] = await Promise.all([
    backend.startsWith("postgres") ? newDatabase() : undefined,
    backend.endsWith("s3")
      ? (s3 ??= startS3(S3).then((server) => servers.use(server))).then((server) => server.storage())
      : undefined,
  ]);
  return { ...db && { db }, ...storage && { storage } };
}

/** The files of a store, as an operator or a failing disk would handle them. */
export async function filesAt(location) {
  const blobs = await openBlobStore(location);
  const read = (key) => bytesOf(blobs.read(key));
  async function write(key, bytes) {
    await using writer = await blobs.create(`${key}.new`);
    await writer.write(bytes);
    await writer.commit(key);
  }
  async function list(prefix = "images") {
    const keys = new Set();
    for await (const { name, isFolder } of blobs.entries(prefix)) {
      for (const key of isFolder ? await list(`${prefix}/${name}`) : [`${prefix}/${name}`]) keys.add(key);
    }
    return [...keys].sort();
  }
  return {
    /** Of the store's class, for a test that steps in. */
    prototype: Object.getPrototypeOf(blobs),
    list,
    read,
    write,
    remove: (key) => blobs.remove(key),
    truncate: async (key, length) => await write(key, (await read(key)).subarray(0, length)),
    async damage(key) {
      const bytes = await read(key);
      bytes[bytes.length - 1] ^= 1;
      await write(key, bytes);
    },
  };
}

/** Room for one archive. Disposal closes all that was opened in it. */
export async function newPlace(backend) {
  const stack = new AsyncDisposableStack();
  const root = stack.use(tempDir()).path, folder = `${root}/data`;
  const options = await backendOptions(backend);
  const storage = options.storage ?? folder;
  async function open(data, more) {
    const opened = await openWithDatabase(data, { ...options, ...more });
    return Object.assign(stack.use(opened.archive), { db: opened.db });
  }
  return {
    root,
    folder,
    options,
    storage,
    files: await filesAt(storage),
    open: (more) => open(folder, more),
    /** Another node, with a data folder of its own. */
    node: (more) => open(`${root}/${crypto.randomUUID()}`, { storage, ...more }),
    connect: async () => stack.use(await connectIndex(folder, options)),
    /** Loses the index of a closed archive, and opens it with a new one. */
    async rebuild(more) {
      if (options.db) options.db = await newDatabase();
      else Deno.removeSync(`${folder}/index.db`);
      return await open(folder, { rebuild: Boolean(options.db), ...more });
    },
    [Symbol.asyncDispose]: () => stack.disposeAsync(),
  };
}

function testsOn(backends) {
  return (name, test) => {
    for (const backend of backends) {
      const programs = [
        ...backend.startsWith("postgres") ? POSTGRES : [],
        ...backend.endsWith("s3") ? [S3] : [],
      ];
      needs(...programs)(`${name} [${backend}]`, async (t) => {
        await using place = await newPlace(backend);
        await test(place, t);
      });
    }
  };
}

/** A test that gets a place, and by default runs twice: so on both databases and both stores. */
export const onBackends = testsOn(CHOSEN ? [CHOSEN] : ["sqlite+folder", "postgres+s3"]);

/** The same where the store hardly matters. */
export const onDatabases = testsOn(CHOSEN ? [CHOSEN] : ["sqlite+folder", "postgres+folder"]);

/** The same for a slow test, which by default runs once. */
export const onOneBackend = testsOn([CHOSEN ?? ALL[0]]);

/** The same for what takes several nodes. */
export const onCluster = testsOn([CHOSEN?.endsWith("s3") ? "postgres+s3" : "postgres+folder"]);
