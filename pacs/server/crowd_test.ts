import assert from "node:assert/strict";
import { SopClass } from "../data/mod.ts";
import { Field } from "../dimse/command.ts";
import { onDatabases } from "../testdata/backends.ts";
import { fillIndex } from "../testdata/fill_index.ts";
import { counts, image, instance } from "../testdata/images.ts";
import { fragments, ScriptedPeer } from "../testdata/scripted_peer.ts";
import { rawConnection, web } from "../web/testdata/web.ts";

const CT = SopClass.CTImageStorage;
const FIND = SopClass.StudyRootQueryRetrieveInformationModelFind;
const GET = SopClass.StudyRootQueryRetrieveInformationModelGet;
/** More than the connections to PostgreSQL, so that a reader who kept one would be noticed. */
const READERS = 11;

onDatabases("200 associations store at once", async (place) => {
  await using site = await web({ data: place.folder, ...place.options });
  using stack = new DisposableStack();
  const peers = [];
  while (peers.length < 200) peers.push(stack.use(await ScriptedPeer.associate(site, [CT])));
  const statuses = await Promise.all(peers.map(async (peer, i) => {
    const command = { field: Field.store, messageId: 1, sopClassUid: CT, sopInstanceUid: `1.${i}` };
    await peer.send(
      fragments(1, command, image({ SOPInstanceUID: `1.${i}`, StudyInstanceUID: `2.${i % 7}` })),
    );
    return (await peer.message()).status;
  }));
  assert.deepEqual(statuses, Array(200).fill(0));
  assert.deepEqual(await counts(site.archive), { studies: 7, series: 7, instances: 200, conflicts: 0 });
});

onDatabases("readers who stop reading a C-FIND, a C-GET or a WADO reply stall nobody", async (place) => {
  await using site = await web({ data: place.folder, ...place.options, drainSeconds: 0 });
  const db = await place.connect();
  await fillIndex(db, { studies: 2, instances: 1500, large: 1400 });
  // Each answer, and the image, is far more than the sockets between hold.
  await db.executeScript(`update series set attributes = '{"SeriesDescription":"${"x".repeat(12_000)}"}'`);
  await site.archive.store(await instance({ PixelData: new Uint8Array(16 << 20) }));

  using stack = new DisposableStack();
  for (let i = 0; i < READERS; i++) {
    const finder = stack.use(await ScriptedPeer.associate(site, [FIND]));
    const keys = { QueryRetrieveLevel: "IMAGE", SeriesDescription: null };
    await finder.send(fragments(1, { field: Field.find, messageId: 1, sopClassUid: FIND }, keys));
    assert.equal((await finder.message()).status, 0xff00);

    const roles = [{ sopClassUid: CT, scu: false, scp: true }];
    const getter = stack.use(await ScriptedPeer.associate(site, [GET, CT], { roles }));
    const study = { QueryRetrieveLevel: "STUDY", StudyInstanceUID: "1.2.3" };
    await getter.send(fragments(1, { field: Field.get, messageId: 1, sopClassUid: GET }, study));
    await getter.expect("P-DATA-TF");

    const request = "GET /dicom-web/studies/1.2.3 HTTP/1.1\r\nHost: localhost\r\nAccept: */*\r\n\r\n";
    const download = stack.use(await rawConnection(site.server.http.port, request));
    const start = new Uint8Array(12);
    await download.read(start);
    assert.equal(new TextDecoder().decode(start), "HTTP/1.1 200");
  }

  const [stored] = await site.client.store([await instance({ StudyInstanceUID: "1.4" })]);
  const found = await Array.fromAsync(site.client.find({ StudyInstanceUID: "1.4" }));
  const metadata = await site.json("/dicom-web/studies/1.4/metadata");
  assert.deepEqual([stored.outcome, found.length, metadata.length], ["success", 1, 1]);
  assert.equal(await site.archive.delete({ StudyInstanceUID: "1.4" }), 1);
});
