import assert from "node:assert/strict";
import { instanceFrom, readDicom, sampleStudy, TransferSyntax, writeDicom } from "@gantry/pacs/data";

const file = writeDicom(sampleStudy({ slices: 1 }).next().value);

async function filledArchive() {
  const archive = await (await import("@gantry/pacs/archive")).openArchive("data");
  await archive.store(await instanceFrom(file));
  return archive;
}

await {
  "`@gantry/pacs/data`": () => assert.equal(readDicom(file).dataSet.get("Modality"), "CT"),
  async "`@gantry/pacs/files`"() {
    const { instanceFromFile, saveFile } = await import("@gantry/pacs/files");
    await saveFile("images/a.dcm", [file]);
    await instanceFromFile("images/a.dcm");
  },
  async "`@gantry/pacs/pixels`"() {
    const image = await (await import("@gantry/pacs/pixels")).openImage(file);
    await image.readFrame(0, { transferSyntax: TransferSyntax.JPEGLSLossless });
  },
  async "`@gantry/pacs/association`"() {
    const { decodePdu, encodePdu } = await import("@gantry/pacs/association");
    const release = Uint8Array.of(5, 0, 0, 0, 0, 4, 0, 0, 0, 0);
    assert.deepEqual([...encodePdu(decodePdu(release))], [...release]);
  },
  async "`@gantry/pacs/dimse`"() {
    const { DicomClient, serveDicom } = await import("@gantry/pacs/dimse");
    await using server = await serveDicom({ port: 0 });
    await using client = new DicomClient({ aeTitle: "ANY", ...server.address });
    await client.echo();
  },
  async "`@gantry/pacs/archive`"() {
    await using _archive = await filledArchive();
  },
  async "`@gantry/pacs/web`"() {
    await using archive = await filledArchive();
    const handler = (await import("@gantry/pacs/web")).createHandler(archive);
    const response = await handler(new Request("http://localhost/dicom-web/studies"));
    assert.equal((await response.json()).length, 1);
  },
  async "`@gantry/pacs`"() {
    const { startServer } = await import("@gantry/pacs");
    await using server = await startServer({ port: 0, httpPort: 0 });
    await server.archive.store(await instanceFrom(file));
    assert.match(
      await (await fetch(`http://127.0.0.1:${server.http.port}/metrics`)).text(),
      /^\w*free\w* \d/m,
    );
  },
}[Deno.args[0]]();
