import assert from "node:assert/strict";
import { sql } from "@gantry/db";
import { freePort, needs, startProcess } from "#testing";
import { POSTGRES } from "#testing/servers";
import { DicomClient } from "../dimse/mod.ts";
import { newPlace, sharedPostgres } from "../testdata/backends.ts";
import { cli, serve } from "../testdata/gantry.ts";
import { bytesOf, instance } from "../testdata/images.ts";
import { until } from "../web/testdata/web.ts";

const VIEWER_ADDRESS = "127.0.0.9";

/** haproxy as the manual sets it up, and a port through which a caller comes from the viewer's address. */
async function balancer(folder, nodes) {
  const ports = { dicom: freePort(), web: freePort(), viewer: freePort() };
  const manual = Deno.readTextFileSync(new URL("../../docs/deployment.md", import.meta.url));
  let text = /```haproxy\n([^`]+)```/.exec(manual)[1].replace("inter 2s", "inter 100ms")
    .replace("192.0.2.10:11112", `127.0.0.1:${ports.dicom}`).replace(
      "192.0.2.10:8042",
      `127.0.0.1:${ports.web}`,
    );
  nodes.forEach(({ peer, web }, i) => {
    const { port } = new URL(web);
    text = text.replace(new RegExp(`192.0.2.1${i + 1}:11112(.*)8042`), `127.0.0.1:${peer.port}$1${port}`)
      .replace(`192.0.2.1${i + 1}:8042`, `127.0.0.1:${port}`);
  });
  assert.doesNotMatch(text, /192\.0\.2/);
  // A slow machine's late answer must not count as a failed check.
  text = text.replace("defaults\n", "defaults\n  timeout check 20s\n");
  const viewer =
    `listen viewer\n mode tcp\n bind 127.0.0.1:${ports.viewer}\n server a 127.0.0.1:${ports.dicom} source ${VIEWER_ADDRESS}`;
  Deno.writeTextFileSync(`${folder}/haproxy.cfg`, `global\n maxconn 100\n${text}\n${viewer}\n`);
  const program = startProcess(["haproxy", "-W", "-db", "-f", `${folder}/haproxy.cfg`]);
  await program.waitFor(/Loading success/);
  return { ...ports, [Symbol.asyncDispose]: () => program.kill("SIGTERM") };
}

needs("haproxy", "linux", ...POSTGRES)(
  "behind haproxy, a study survives a killed node and a restart of PostgreSQL, each image exactly once",
  async () => {
    await using place = await newPlace(
      Deno.env.get("GANTRY_BACKEND")?.endsWith("s3") ? "postgres+s3" : "postgres+folder",
    );
    const audit = `${place.root}/audit`;
    const flags = [
      ...["--db", place.options.db, "--storage", place.storage, "--audit", audit],
      ...["--trusted-proxy", "127.0.0.1", "--peer", `VIEWER=${VIEWER_ADDRESS}:104`],
    ];
    await using stack = new AsyncDisposableStack();
    const nodes = await Promise.all(
      ["a", "b"].map(async (name) => stack.use(await serve(`${place.root}/${name}`, { flags }))),
    );
    const front = stack.use(await balancer(place.root, nodes));
    const client = (port) =>
      new DicomClient({ aeTitle: "GANTRY", hostname: "127.0.0.1", port }, { callingAeTitle: "VIEWER" });
    const db = await place.connect();

    // As a device does, each sender repeats an image until it hears Success.
    const acknowledged = new Map();
    let sending = true, failures = 0;
    const senders = Promise.all([0, 1, 2, 3].map(async (lane) => {
      for (let one; sending;) {
        await using association = client(front.dicom);
        for (let i = 0; i < 5; i++) {
          one ??= await instance({ PixelData: new Uint8Array(20_000 * (lane + 1)).fill(acknowledged.size) });
          const [result] = await association.store([one]).catch(() => []);
          if (result?.outcome !== "success") {
            failures++;
            break;
          }
          acknowledged.set(one.sopInstanceUid, await bytesOf(one.open()));
          one = undefined;
        }
      }
    }));
    const more = (count, goal = acknowledged.size + count) => until(() => acknowledged.size >= goal);
    try {
      const writers = sql`select distinct prefix from segments join instances on blob like prefix || '/%'`;
      await until(async () => acknowledged.size >= 20 && (await db.query(writers)).length >= 2);
      await nodes[0].program.kill("SIGKILL");
      await more(20);
      const [postgres, before] = [await sharedPostgres(), failures];
      await postgres.stop();
      await until(() => failures > before).finally(() => postgres.start());
      await more(20);
    } finally {
      sending = false;
      await senders;
    }

    // In place of waiting for the dead node's lease to run out.
    await db.execute(sql`update segments set lease = 0 where sealed = 0`);
    const rows = async () =>
      (await db.query(sql`select blob from instances order by blob`)).map(({ blob }) => blob);
    await until(async () => `${await rows()}` === `${await place.files.list()}`);

    const received = [];
    await using viewer = client(front.viewer);
    await viewer.get({ StudyInstanceUID: "1.2.3" }, {
      store: async (one) => void received.push([one.sopInstanceUid, await bytesOf(one.dataSet)]),
    });
    for (const [uid, bytes] of acknowledged) {
      assert.deepEqual(received.filter(([found]) => found === uid), [[uid, bytes]]);
    }
    const [study, ...others] = await Array.fromAsync(viewer.find({ NumberOfStudyRelatedInstances: null }));
    const [{ changes }] = await db.query(sql`select count(*) as changes from changes`);
    assert.deepEqual(
      [study.get("NumberOfStudyRelatedInstances"), (await rows()).length, changes, others],
      [received.length, received.length, received.length, []],
    );

    await using impostor = client(front.dicom);
    await assert.rejects(Array.fromAsync(impostor.find({})), /VIEWER is not known at 127\.0\.0\.1/);
    assert.deepEqual(await (await fetch(`http://127.0.0.1:${front.web}/health`)).json(), { status: "ok" });

    await nodes[1].program.kill("SIGTERM");
    const { stdout } = await cli(["audit", "list", "--audit", audit, "--json"]);
    assert.match(stdout, new RegExp(VIEWER_ADDRESS));
  },
);
