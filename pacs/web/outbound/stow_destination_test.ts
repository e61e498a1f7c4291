import assert from "node:assert/strict";
import { freePort, needs, startProcess, tempDir } from "#testing";
import { bytesOf, instance } from "../../testdata/images.ts";
import { stowDestination } from "./stow_destination.ts";

const UIDS = ["1.7.1", "1.7.2", "1.7.3"];
const images = () => Promise.all(UIDS.map((SOPInstanceUID) => instance({ SOPInstanceUID })));

/** Each instance's failure, or null. */
async function send(peer, instances, { idleTimeout = 60_000, signal = new AbortController().signal } = {}) {
  const outcomes = {};
  await stowDestination({ name: "WEB", ...peer }, { idleTimeout }).send(instances, {
    signal,
    report({ instance, failure = null }) {
      assert(!(instance.sopInstanceUid in outcomes));
      outcomes[instance.sopInstanceUid] = failure;
    },
  });
  return outcomes;
}

/** `answer` gets the UIDs that a whole request holds. */
function scriptedServer(answer) {
  const requests = [];
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    const seen = { url: request.url, headers: Object.fromEntries(request.headers), end: "" };
    requests.push(seen);
    const body = await request.text().catch(() => "");
    seen.end = body.slice(-4);
    return await answer(UIDS.filter((uid) => body.includes(uid)));
  });
  return {
    url: `http://127.0.0.1:${server.addr.port}/rs/`,
    requests,
    [Symbol.asyncDispose]: () => server.shutdown(),
  };
}

function report(stored, { failed = [], status = 200 } = {}) {
  const items = (uids, more) => ({
    vr: "SQ",
    Value: uids.map((uid) => ({ "00081155": { vr: "UI", Value: [uid] }, ...more })),
  });
  const reason = { "00081197": { vr: "US", Value: [0x0122] } };
  return Response.json({ "00081199": items(stored), "00081198": items(failed, reason) }, { status });
}

Deno.test("only an instance that the answer lists as stored counts as sent", async () => {
  await using server = scriptedServer(() => report(["1.7.1"], { failed: ["1.7.2"], status: 202 }));
  const outcomes = await send({ url: server.url, token: "t", headers: { "x-key": "k" } }, await images());
  assert.equal(outcomes["1.7.1"], null);
  assert.match(outcomes["1.7.2"], /refused it.*0122/);
  assert.match(outcomes["1.7.3"], /202 and did not list it/);
  const [{ url, headers }] = server.requests;
  assert.deepEqual([url, headers.authorization, headers["x-key"]], [`${server.url}studies`, "Bearer t", "k"]);
});

Deno.test("a request states its length, since servers limit one that is chunked", async () => {
  await using server = scriptedServer(report);
  assert.deepEqual(Object.values(await send(server, await images())), [null, null, null]);
  const [{ headers, end }] = server.requests;
  assert.deepEqual([headers["transfer-encoding"], end], [undefined, "--\r\n"]);
  assert.match(headers["content-length"], /^\d+$/);
});

Deno.test("an image that fails a whole request, or cannot be read, fails alone", async () => {
  await using server = scriptedServer((uids) =>
    uids.includes("1.7.2") ? new Response("", { status: 500 }) : report(uids)
  );
  const [first, ...others] = await images();
  const damaged = {
    ...first,
    async *open() {
      yield new Uint8Array(8);
      throw new Error("bad checksum");
    },
  };
  const expected = {
    "1.7.1": null,
    "1.7.2": "The server answered 500 and did not list it as stored",
    "1.7.3": null,
  };
  assert.deepEqual(await send(server, [first, ...others]), expected);
  assert.deepEqual(await send(server, [damaged, ...others]), { ...expected, "1.7.1": "bad checksum" });
});

Deno.test("a server that takes nothing is asked once, and a redirect is not followed", async () => {
  await using elsewhere = scriptedServer(report);
  for (
    const [answer, reason] of [
      [() => Response.redirect(elsewhere.url, 307), /307, a redirect/],
      [() => Response.redirect(elsewhere.url, 303), /303, a redirect/],
      [() => new Response("", { status: 401 }), /check the credentials/],
      [() => new Response("", { status: 503 }), /answered 503/],
      [() => new Response("<h1>Sign in</h1>"), /200 without a report/],
    ]
  ) {
    await using server = scriptedServer(answer);
    await assert.rejects(send({ url: server.url, token: "t" }, await images()), reason);
    assert.equal(server.requests.length, 1);
  }
  assert.deepEqual(elsewhere.requests, []);
  await assert.rejects(
    send({ url: `http://127.0.0.1:${freePort()}/SECRET` }, await images()),
    ({ message }) => {
      assert.match(message, /^Cannot post to "WEB": .*refused/i);
      return !message.includes("SECRET");
    },
  );
});

Deno.test("after a server hangs up on several images, one is tried alone", async () => {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const sending = send({ url: `http://127.0.0.1:${listener.addr.port}/SECRET` }, await images());
  const refused = assert.rejects(sending, ({ message }) => /^Cannot post to "WEB": connection/.test(message));
  let requests = 0;
  const hangingUp = (async () => {
    for await (using connection of listener) {
      requests++;
      await connection.read(new Uint8Array(1));
    }
  })();
  await refused.finally(() => listener.close());
  await hangingUp;
  assert.equal(requests, 2);
});

Deno.test("a server that stops reading is given up, and the image is read no further and closed", async () => {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const closed = Promise.withResolvers(), megabyte = new Uint8Array(1 << 20);
  let read = 0;
  const huge = {
    ...await instance(),
    length: 512 << 20,
    *open() {
      try {
        while (read++ < 512) yield megabyte;
      } finally {
        closed.resolve();
      }
    },
  };
  const url = `http://127.0.0.1:${listener.addr.port}`;
  await assert.rejects(send({ url }, [huge], { idleTimeout: 500 }), /silent for 0.5 s/);
  // On a busy machine the time may run out before the image is opened.
  if (read > 0) await closed.promise;
  assert(read < 64, `${read} MiB`);
});

needs("Orthanc")("Orthanc's DICOMweb stores what is sent, and refuses a bad image alone", async () => {
  using folder = tempDir();
  const port = freePort(), root = `http://127.0.0.1:${port}`;
  const configuration = {
    StorageDirectory: folder.path,
    HttpPort: port,
    RemoteAccessAllowed: false,
    DicomServerEnabled: false,
    AuthenticationEnabled: true,
    RegisteredUsers: { gantry: "pass:wörd" },
    Plugins: ["/usr/share/orthanc/plugins/libOrthancDicomWeb.so"],
  };
  Deno.writeTextFileSync(`${folder.path}/orthanc.json`, JSON.stringify(configuration));
  await using orthanc = startProcess(["Orthanc", `${folder.path}/orthanc.json`]);
  await orthanc.waitFor(/Orthanc has started/);
  const peer = { url: `${root}/dicom-web`, user: "gantry", password: "pass:wörd" };
  const large = await instance({
    SOPInstanceUID: "1.8",
    Rows: 1024,
    Columns: 1024,
    PixelData: new Uint8Array(2 << 20).fill(7),
  });
  assert.deepEqual(await send(peer, [large]), { "1.8": null });

  const bad = await instance({
    SOPInstanceUID: "1.9",
    SeriesInstanceUID: null,
  });
  const [first, ...others] = await images();
  const { "1.9": refusal, ...outcomes } = await send(peer, [first, bad, ...others]);
  assert.match(refusal, /^The server/);
  assert.deepEqual(outcomes, Object.fromEntries(UIDS.map((uid) => [uid, null])));

  const headers = { authorization: `Basic ${new TextEncoder().encode("gantry:pass:wörd").toBase64()}` };
  const ask = (path, body) => fetch(root + path, { method: body ? "POST" : "GET", headers, body });
  assert.equal((await (await ask("/instances")).json()).length, 4);
  const [{ ID }] = await (await ask("/tools/lookup", "1.8")).json();
  const file = await (await ask(`/instances/${ID}/file`)).bytes();
  assert.deepEqual(file.subarray(-large.length), await bytesOf(large.open()));
  await assert.rejects(send({ ...peer, password: "wrong" }, [first]), /401; check the credentials/);
});
