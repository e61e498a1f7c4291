import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { connect } from "@gantry/net";
import { freePort, needs, tempDir } from "#testing";
import { certificates } from "#testing/tls";
import { DicomClient, startServer, writeDicom } from "../mod.ts";
import { auditOf } from "../testdata/audit.ts";
import { attempt, keys, run, startPeer } from "../testdata/dcmtk.ts";
import { cli, gantry, memoryLog } from "../testdata/gantry.ts";
import { filesIn, image, instance } from "../testdata/images.ts";

function pemFiles() {
  const folder = tempDir();
  const { ca, genuine, forged } = certificates();
  const save = (
    name,
    text,
  ) => (Deno.writeFileSync(`${folder.path}/${name}`, Buffer.from(text)), `${folder.path}/${name}`);
  const pair = (name, { key, cert }) => [save(`${name}.key`, key), save(`${name}.pem`, cert)];
  const [tlsKey, tlsCert] = pair("archive", genuine["signed by the authority"]);
  return {
    ...folder,
    save,
    settings: { tlsKey, tlsCert, tlsCa: save("ca.pem", ca), tlsPort: 0 },
    device: pair("device", genuine["signed with RSA"]),
    forger: pair("forger", forged["signed by a namesake"]),
    // DCMTK reads only the first certificate of a file.
    trust: ["+cf", save("first.pem", ca)],
  };
}

needs("openssl", "storescu")(
  "DCMTK connects with a client certificate beside the plain port, and is moved to over TLS",
  async () => {
    using files = pemFiles();
    const { ca, genuine } = certificates();
    const inbox = `${files.path}/inbox`;
    Deno.mkdirSync(inbox);
    await using viewer = await startPeer(
      "VIEWER",
      (port) => ["storescp", "+tls", ...files.device, ...files.trust, "-od", inbox, port],
      { tls: { ca, ...genuine["signed by the authority"] } },
    );
    const peers = [{ ...viewer.peer, tls: true }, {
      aeTitle: "SECURE",
      hostname: "127.0.0.1",
      requireTls: true,
    }];
    await using pacs = await gantry({ ...files.settings, peers });
    const secure = ["127.0.0.1", pacs.server.dicomTls.port];
    const tls = ["+tls", ...files.device, ...files.trust, "-aet", "SECURE"];
    const file = files.save("image.dcm", writeDicom(image({ PixelData: new Uint8Array(3 << 20) })));

    await run("echoscu", pacs.at);
    await run("storescu", tls, secure, file);
    const query = keys({ QueryRetrieveLevel: "STUDY", PatientName: "" });
    assert.match(await run("findscu", "-S", tls, query, secure), /Test\^One/);
    const moved = await pacs.client.move({ StudyInstanceUID: "1.2.3" }, { destination: "VIEWER" });
    assert.deepEqual([moved.completed, filesIn(inbox).length], [1, 1]);

    for (const flags of [["+tla", ...files.trust], ["+tls", ...files.forger, ...files.trust], []]) {
      assert(!(await attempt("echoscu", flags, secure)).success);
    }
    assert(!(await attempt("echoscu", tls, pacs.at)).success);
    assert.match(
      (await attempt("echoscu", "-aet", "SECURE", pacs.at)).output,
      /Calling AE Title Not Recognized/,
    );
    await pacs.server.close();
    assert.match(pacs.lines(), /this is a TLS handshake, and plain DICOM was expected/);
    assert.match(pacs.lines(), /does not speak TLS/);
    const refusals = (await auditOf(`${pacs.folder}/data`)).filter(({ event }) => event === "refuse");
    assert.equal(refusals.length, 5, JSON.stringify(refusals));
  },
);

needs("openssl")(
  "with tlsOnly the plain port is closed, and the command line brings its certificate",
  async () => {
    using files = pemFiles();
    const port = freePort();
    // As Notepad saves it.
    const tlsCert = files.save(
      "wide.pem",
      Buffer.from(
        `\ufeff${Deno.readTextFileSync(files.settings.tlsCert).replaceAll("\n", "\r\n")}`,
        "utf16le",
      ),
    );
    await using pacs = await gantry({ ...files.settings, tlsCert, port, tlsOnly: true });
    await assert.rejects(connect({ port }), { code: "CONNECTION_REFUSED" });
    const flags = [
      "--tls-ca",
      files.settings.tlsCa,
      "--tls-key",
      files.device[0],
      "--tls-cert",
      files.device[1],
    ];
    assert.equal((await cli(["echo", "--port", pacs.port, ...flags])).code, 0);
    assert.match((await cli(["echo", "--port", pacs.port])).stderr, /add --tls/);
    const { ca, genuine } = certificates();
    const tls = { ca, ...genuine["signed with RSA"], serverName: "other.test" };
    await using client = new DicomClient({ aeTitle: "GANTRY", ...pacs.server.dicom, tls });
    await assert.rejects(client.store([await instance()]), {
      code: "CONNECTION_FAILED",
      message: /TLS failed/,
    });
  },
);

needs("openssl")("a certificate that cannot be used stops the start, and is named", async () => {
  using files = pemFiles();
  const { settings } = files;
  const peers = (tls) => ({ peers: [{ aeTitle: "VIEWER", hostname: "localhost", port: 1, tls }] });
  for (
    const [change, message] of [
      [{ tlsKey: undefined }, /tlsCert: it needs tlsKey too/],
      [{ tlsKey: files.device[0] }, /tlsKey: it does not belong to the first certificate in tlsCert/],
      [{ tlsCa: `${files.path}/none` }, /tlsCa .*no such file/],
      [{ tlsCert: files.save("der", [0x30, 0x82, 0xff]) }, /tlsCert .*not in the PEM format/],
      [peers({ ca: `${files.path}/none` }), /the authorities of the peer VIEWER .*no such file/],
      [peers({ cert: settings.tlsCert }), /give cert and key together/],
    ]
  ) {
    const options = {
      data: `${files.path}/data`,
      port: 0,
      httpPort: 0,
      log: memoryLog().log,
      ...settings,
      ...change,
    };
    await assert.rejects(startServer(options), { code: "INVALID_SETTING", message });
  }
});
