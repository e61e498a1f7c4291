// Holds each module to the table of permissions in its README. For every row, testdata/uses/ has a program
// that must work with exactly the row's flags, and must fail without any one of them.
import assert from "node:assert/strict";
import { join } from "node:path";
// deno-lint-ignore no-import-prefix -- an import map would have `deno task start` download it
import { Server, ServerCredentials } from "npm:@grpc/grpc-js@^1.14.5";
import { needs, startProcess, tempDir } from "#testing";
import { MARIADB, POSTGRES, startMariadb, startPostgres, startRedis } from "#testing/servers";
import { MONGO, startMongo } from "../../db/testdata/mongo_server.ts";
import { certificates } from "../../net/testdata/certificates.ts";
import { ROOT } from "../../scripts/packages.ts";

const DENO = ["deno", "run", "--no-prompt", `--config=${ROOT}deno.json`, `--lock=${ROOT}deno.lock`];

function rowsOf(module) {
  const section = Deno.readTextFileSync(join(ROOT, module, "README.md")).split("\n## ")
    .find((text) => text.startsWith("Permissions\n"));
  const rows = section.split("\n").filter((line) => line.startsWith("|")).slice(2).map((line) => {
    const [use, flags] = line.split("|").slice(1).map((cell) => cell.trim());
    assert.match(flags, /^(none|`--allow-\w+( --allow-\w+)*`)$/);
    return { use, flags: flags.match(/--allow-\w+/g) ?? [] };
  });
  assert(rows.length > 0);
  return rows;
}

/** `gantry serve`, as far as its first lines. */
async function runCommand(flags, options) {
  const serve = [join(ROOT, "pacs/cli/main.ts"), "serve", "--port", "0", "--http-port", "0"];
  await using server = startProcess([...DENO, ...flags, ...serve], options);
  const web = await server.waitFor(/(http:\S+\/)\w*\n/).then(([, url]) => url, () => undefined);
  const success = Boolean(web) && /^\w*free\w* \d/m.test(await (await fetch(`${web}metrics`)).text());
  return { success, output: server.output };
}

async function holdToReadme(t, module, { given = {}, env } = {}) {
  async function run(use, flags) {
    using folder = tempDir();
    const options = { cwd: folder.path, env };
    if (use === "`@gantry/pacs/cli`") return await runCommand(flags, options);
    const script = join(import.meta.dirname, `testdata/uses/${module}.ts`);
    const program = startProcess([...DENO, ...flags, script, use, JSON.stringify(given)], options);
    return { success: (await program.status).success, output: program.output };
  }
  for (const { use, flags } of rowsOf(module)) {
    await t.step(use, async () => {
      const fewer = flags.map((flag) => flags.filter((other) => other !== flag));
      const [withAll, ...without] = await Promise.all([flags, ...fewer].map((flags) => run(use, flags)));
      assert(withAll.success, withAll.output);
      assert.deepEqual(flags.filter((_, i) => without[i].success), [], "these are not needed");
    });
  }
}

needs("linux")("thread needs the permissions in its README", (t) => holdToReadme(t, "thread"));

Deno.test("logger needs the permissions in its README", async (t) => {
  const collector = new Server();
  using _ = { [Symbol.dispose]: () => collector.forceShutdown() };
  const path = "/opentelemetry.proto.collector.logs.v1.LogsService/Export";
  const same = (bytes) => bytes;
  collector.addService({ method: { path, requestDeserialize: same, responseSerialize: same } }, {
    method: ({ request }, respond) => respond(null, request.subarray(0, 0)),
  });
  const port = await new Promise((resolve, reject) => {
    const bound = (error, port) => error ? reject(error) : resolve(port);
    collector.bindAsync("127.0.0.1:0", ServerCredentials.createInsecure(), bound);
  });
  await holdToReadme(t, "logger", { given: { grpc: `http://127.0.0.1:${port}` } });
});

needs("openssl")("net needs the permissions in its README", async (t) => {
  using folder = tempDir();
  const { ca, server, client } = certificates();
  const env = { NODE_EXTRA_CA_CERTS: join(folder.path, "ca.pem") };
  Deno.writeTextFileSync(env.NODE_EXTRA_CA_CERTS, ca);
  await holdToReadme(t, "net", { given: { certificates: { ca, server, client } }, env });
});

const SERVERS = [...POSTGRES, ...MARIADB, ...MONGO, "redis-server", "openssl"];

needs(...SERVERS)("db needs the permissions in its README", async (t) => {
  await using postgres = await startPostgres({ tls: true });
  await using mysql = await startMariadb();
  await using redis = await startRedis();
  await using mongodb = await startMongo();
  await holdToReadme(t, "db", {
    given: { postgres: postgres.url, mysql: mysql.url, redis: redis.url, mongodb: mongodb.url },
    env: { NODE_EXTRA_CA_CERTS: join(postgres.folder, "ca.pem") },
  });
});

Deno.test("pacs needs the permissions in its README", (t) => holdToReadme(t, "pacs"));
