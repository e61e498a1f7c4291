import assert from "node:assert/strict";
import { createHmac } from "node:crypto";
import { freePort, needs, startProcess, tempDir } from "#testing";
import { certificates } from "#testing/tls";
import { DicomClient, serveDicom, writeDicom } from "../mod.ts";
import { instanceFromFile } from "../files/mod.ts";
import { startStorescp } from "../testdata/dcmtk.ts";
import { cli, gantry, serve } from "../testdata/gantry.ts";
import { bytesOf, image, instance } from "../testdata/images.ts";

const webOf = ({ server }) => `http://127.0.0.1:${server.http.port}/`;

async function api(web, path, method = "GET") {
  const response = await fetch(`${web}api/${path}`, { method });
  return { status: response.status, body: await response.json() };
}

/** Asks for the lanes until they are as wanted; by default, until there is none. */
async function lanes(web, wanted = (found) => found.length === 0) {
  for (const deadline = Date.now() + 60_000;;) {
    const { status, body } = await api(web, "queue");
    assert.equal(status, 200);
    if (wanted(body)) return body;
    assert(Date.now() < deadline, JSON.stringify(body));
  }
}

needs("storescp")("every image arrives, though the target stops and the server is killed", async () => {
  using folder = tempDir();
  const [out, data, config] = ["out", "data", "gantry.json"].map((name) => `${folder.path}/${name}`);
  await using target = await startStorescp(out, ["+B"]);
  Deno.writeTextFileSync(config, JSON.stringify({ data, peers: [target.peer], forward: [{ to: "VIEWER" }] }));
  const images = await Promise.all(
    Array.from({ length: 100 }, (_, i) => instance({ SOPInstanceUID: `1.5.${i}` })),
  );
  const flags = ["--config", config];
  {
    await using first = await serve(data, { flags });
    await using client = new DicomClient(first.peer, { callingAeTitle: "CT1" });
    const results = await client.store(images.slice(0, 10));
    await lanes(first.web);
    await target.program.kill();
    results.push(...await client.store(images.slice(10, 50)));
    await lanes(first.web, ([lane]) => lane.error);

    const listed = await cli(["queue", "list", ...flags]);
    assert.match(
      listed.stdout,
      /forward VIEWER: 40 waiting.*\n {2}held back until .*refused[^]*job \d+: forward VIEWER 1\.5\./i,
    );
    results.push(...await client.store(images.slice(50, -1)));
    await first.program.kill("SIGKILL");
    assert.deepEqual(results.map(({ outcome }) => outcome), Array(99).fill("success"));
  }
  Deno.writeFileSync(`${folder.path}/last.dcm`, writeDicom(image({ SOPInstanceUID: "1.5.99" })));
  assert.equal((await cli(["import", `${folder.path}/last.dcm`, ...flags])).code, 0);

  await using _back = startProcess(["storescp", "+B", "-od", out, `${target.peer.port}`], {
    env: { TCP_NODELAY: "1" },
  });
  await using second = await serve(data, { flags });
  await lanes(second.web);
  for (const sent of images) {
    const received = await instanceFromFile(`${out}/CT.${sent.sopInstanceUid}`);
    assert.deepEqual(await bytesOf(received.open()), await bytesOf(sent.open()));
  }
  const audited = await cli(["audit", "list", "send", "VIEWER", "1.5.99", ...flags]);
  assert.match(audited.stdout, /C-STORE/);
});

needs("openssl")("an image goes on by STOW-RS, and from there to a peer over TLS", async () => {
  using folder = tempDir();
  const { ca, genuine } = certificates(), arrived = [];
  Deno.writeTextFileSync(`${folder.path}/ca.pem`, ca);
  await using end = await serveDicom({
    port: 0,
    tls: genuine["signed by the authority"],
    store: async ({ dataSet }) => void arrived.push(await bytesOf(dataSet)),
  });
  await using middle = await gantry({
    peers: [{ aeTitle: "END", ...end.address, tls: { ca: `${folder.path}/ca.pem` } }],
    forward: [{ to: "END" }],
  });
  await using start = await gantry({
    webPeers: [{ name: "WEB", url: `${webOf(middle)}dicom-web` }],
    forward: [{ to: "WEB" }],
  });
  const sent = await instance();
  await start.client.store([sent]);
  await lanes(webOf(start)), await lanes(webOf(middle));
  assert.deepEqual(arrived, [await bytesOf(sent.open())]);
});

Deno.test("refused images are listed, and retried or cancelled by the API and the command line", async () => {
  const refused = new Set(["1.1", "1.2", "1.3", "1.4"]), stored = [];
  await using peer = await serveDicom({
    port: 0,
    store: ({ sopInstanceUid }) =>
      refused.has(sopInstanceUid)
        ? { status: 0xc000, comment: "not Test^One" }
        : void stored.push(sopInstanceUid),
  });
  await using archive = await gantry({ peers: [{ aeTitle: "A", ...peer.address }], forward: [{ to: "A" }] });
  const web = webOf(archive),
    queue = (...words) => cli(["queue", ...words, ...archive.flags]);
  await archive.client.store(
    await Promise.all([...refused, "1.5"].map((SOPInstanceUID) => instance({ SOPInstanceUID }))),
  );
  const [lane] = await lanes(web, ([lane]) => lane.waiting === 4 && lane.failing === 4);
  assert.deepEqual([lane.error, stored], [null, ["1.5"]]);
  assert.match(
    await (await fetch(`${web}metrics`)).text(),
    /gantry_queue_failing_jobs\{kind="forward",lane="A"\} 4\n/,
  );
  assert.doesNotMatch(archive.lines(), /Test\^One/);

  const { body: page } = await api(web, "queue/jobs?failing=true&limit=3");
  const { body: rest } = await api(web, `queue/jobs?failing=true&after=${page.next}`);
  const jobs = [...page.jobs, ...rest.jobs];
  assert.deepEqual([jobs.map(({ subject }) => subject), rest.next], [[...refused], null]);
  assert.match(jobs[0].error, /C000.*not Test\^One/);
  for (const path of ["", "?lane=A&faling=true", "?lane=A&failing=yes", "?lane=%00", "/x"]) {
    assert.equal((await api(web, `queue/jobs${path}`, "DELETE")).status, 400, path);
  }
  assert.deepEqual((await api(web, `queue/jobs/${jobs[0].id}`, "DELETE")).body, { jobs: 1 });
  assert.equal((await api(web, `queue/jobs/${jobs[0].id}/retry`, "POST")).status, 404);
  assert.deepEqual((await api(web, "queue/retry?lane=A", "POST")).body, { jobs: 3 });

  const [all, some] = await Promise.all([queue("cancel"), queue("cancel", jobs[0].id, jobs[1].id)]);
  assert.deepEqual([all.code, some.code, some.stdout], [2, 1, "Cancelled 1 job.\n"]);
  assert.deepEqual(JSON.parse((await queue("retry", "--json")).stdout), { jobs: 2 });
  refused.clear();
  await api(web, "queue/retry", "POST");
  await lanes(web);
  assert.deepEqual(stored.sort(), ["1.3", "1.4", "1.5"]);
});

Deno.test("a silent peer does not hold up the stop, and its jobs stay when it leaves the settings", async () => {
  using folder = tempDir();
  using silent = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const data = folder.path;
  {
    const peers = [`A=127.0.0.1:${silent.addr.port}`];
    await using before = await gantry({ data, peers, forward: [{ to: "A" }], idleSeconds: 86_400 });
    await before.archive.store(await instance());
    using _connection = await silent.accept();
    await before.server.close();
  }
  await using after = await gantry({ data });
  const [{ waiting, error }] = await lanes(webOf(after), ([lane]) => lane.error);
  assert.equal(waiting, 1);
  assert.match(error, /"A": no such peer/);
});

Deno.test("a stable study is told to a signed webhook and to a callback, again after a failure", async () => {
  const posts = [], calls = [], port = freePort();
  await using _ris = Deno.serve({ hostname: "127.0.0.1", port, onListen() {} }, async (request) => {
    posts.push({ headers: Object.fromEntries(request.headers), body: await request.text() });
    return new Response(null, { status: posts.length === 1 ? 500 : 204 });
  });
  await using archive = await gantry({
    stableSeconds: 1,
    webhook: `http://me:p%40ss@127.0.0.1:${port}/stable`,
    webhookSecret: "secret",
    onStudyStable: (study) => assert(calls.push(study) > 1),
  });
  await archive.client.store([await instance()]);
  await lanes(webOf(archive));
  const study = {
    studyInstanceUid: "1.2.3",
    instances: 1,
    series: [{ seriesInstanceUid: "1.2.3.1", instances: 1 }],
  };
  assert.deepEqual(calls, Array(2).fill({ id: calls[0].id, ...study }));
  assert.equal(posts.length, 2);
  for (const { headers, body } of posts) {
    const { sent, ...event } = JSON.parse(body);
    assert.deepEqual(event, { event: "study-stable", id: JSON.parse(posts[0].body).id, ...study });
    assert(Date.parse(sent) <= Date.now());
    assert.equal(
      headers["gantry-signature"],
      `sha256=${createHmac("sha256", "secret").update(body).digest("hex")}`,
    );
    assert.equal(headers.authorization, `Basic ${btoa("me:p@ss")}`);
  }
});
