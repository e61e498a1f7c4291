// A user's program, which uses every worker, codec and asset that a package must bring along.
// Its argument is the address of a PostgreSQL database.
import assert from "node:assert/strict";
import { connect, sql } from "@gantry/db";
import { asyncWriter, createLogger, fileWriter } from "@gantry/logger";
import { connectWebSocket, listenWebSocket } from "@gantry/net";
import { convertFile, DicomClient, openImage, startServer } from "@gantry/pacs";
import { instanceFrom, sampleStudy, TransferSyntax, writeDicom } from "@gantry/pacs/data";
import { ThreadPool } from "@gantry/thread";

{
  await using pool = new ThreadPool(new URL("./tasks.ts", import.meta.url), { size: 1 });
  assert.deepEqual(await pool.run("add", [1, 2]), [3, false]);
}
for (const address of ["sqlite:app.db", Deno.args[0]]) {
  await using db = await connect(address);
  assert.deepEqual(await db.query(sql`select cast(${7} as integer) as n`), [{ n: 7 }]);
}
{
  await using log = createLogger({ writers: [asyncWriter(fileWriter("app.log"))] });
  log.info("from a worker");
}
assert.match(Deno.readTextFileSync("app.log"), /from a worker/);
{
  await using server = await listenWebSocket({ port: 0 }, (socket) => socket.send("hello"));
  await using socket = await connectWebSocket(`ws://127.0.0.1:${server.address.port}`);
  assert.equal(await socket.receive(), "hello");
}

const [slice] = sampleStudy({ slices: 1 });
const file = writeDicom(slice);
const samplesOf = async (bytes) => (await (await openImage(bytes)).decodeFrame(0)).samples;
for (const to of [TransferSyntax.JPEGLSLossless, TransferSyntax.JPEG2000Lossless]) {
  const packed = await new Blob(await Array.fromAsync(await convertFile(() => [file], { to }))).bytes();
  assert(packed.length < file.length / 2);
  assert.deepEqual(await samplesOf(packed), await samplesOf(file));
}
{
  await using server = await startServer({ data: "data", port: 0, httpPort: 0, logLevel: "error" });
  await using client = new DicomClient({ aeTitle: "GANTRY", ...server.dicom });
  await client.store([await instanceFrom(file)]);
  const get = (path) => fetch(`http://127.0.0.1:${server.http.port}/${path}`);
  assert.equal((await (await get("dicom-web/instances")).json()).length, 1);
  Deno.writeFileSync("main.js", await (await get("assets/main.js")).bytes());
}
console.log(import.meta.resolve("@gantry/pacs"));
