import assert from "node:assert/strict";
import { concat, decodeLatin1 } from "../../data/bytes.ts";
import { instanceFrom, readDicom, TransferSyntax, writeDicom } from "../../data/mod.ts";
import { encodeJpeg, encodePng, openImage } from "../../pixels/mod.ts";
import { image } from "../../testdata/images.ts";
import { createHandler } from "../mod.ts";
import {
  at,
  counting,
  DICOM_PARTS,
  EXPLICIT,
  OCTET_PARTS,
  partsOf,
  refused,
  value,
  web,
} from "../testdata/web.ts";

const { JPEGLSLossless: JLS, JPEG2000Lossless: J2K, JPEGBaseline8Bit: JPEG } = TransferSyntax;
const FRAME = 32 * 32 * 2;
const PIXELS = counting(3 * FRAME);
const CINE = { Rows: 32, Columns: 32, NumberOfFrames: 3, PixelData: PIXELS };
const frame = (number) => PIXELS.slice((number - 1) * FRAME, number * FRAME);
const bytes = async (responding) => await (await responding).bytes();

async function putFragments(site, { fragments, transferSyntax, ...values }) {
  const file = writeDicom({
    ...readDicom(writeDicom(image(values))),
    dataSet: image(values).setFragments([new Uint8Array(0), ...fragments]),
    transferSyntax,
  }, { transferSyntax });
  await site.archive.store(await instanceFrom(file));
}

Deno.test("instances come in the form and syntax that Accept asks for", async () => {
  await using site = await web();
  await site.put({ ...CINE, SOPInstanceUID: "1" }, TransferSyntax.ImplicitVRLittleEndian);
  const compressed = await site.put({ ...CINE, SOPInstanceUID: "2" }, JLS);
  const syntaxes = async (path, accept) =>
    (await partsOf(site.get(path, accept))).map(({ type, bytes }) => {
      const { transferSyntax } = readDicom(bytes);
      assert.equal(type, `application/dicom; transfer-syntax=${transferSyntax}`);
      return transferSyntax;
    });
  const study = "/dicom-web/studies/1.2.3";
  for (
    const accept of ["*/*", "multipart/related", DICOM_PARTS, "Multipart/Related;Type=application/dicom"]
  ) {
    assert.deepEqual(await syntaxes(study, accept), [EXPLICIT, EXPLICIT]);
  }
  assert.deepEqual(await syntaxes(study, `${DICOM_PARTS}; transfer-syntax="*"`), ["1.2.840.10008.1.2", JLS]);
  assert.deepEqual(await syntaxes(at("1"), `${DICOM_PARTS}; q=0.5, ${DICOM_PARTS}; transfer-syntax=${J2K}`), [
    J2K,
  ]);
  assert.deepEqual(await syntaxes(`${at("2")}?transfer-syntax=*`), [JLS]);
  const [converted] = await partsOf(site.get(at("2")));
  assert.deepEqual(readDicom(converted.bytes).dataSet.get("PixelData"), PIXELS);
  const bare = await bytes(site.get(at("2"), "application/dicom; transfer-syntax=*"));
  assert.deepEqual(
    bare.slice(readDicom(bare).dataSetOffset),
    compressed.slice(readDicom(compressed).dataSetOffset),
  );
  assert.equal(decodeLatin1((await bytes(site.get(`${study}?accept=application/zip`))).slice(0, 2)), "PK");

  await refused(site.get(study, "application/dicom"), 406, /ask for multipart/);
  await refused(site.get(study, `${DICOM_PARTS}; transfer-syntax=${JPEG}`), 406, /it is stored in/);
  await refused(site.get(at("9")), 404, /no instance "9" in the series "1.2.3.1" in the study "1.2.3"/);
  for (const uid of ["*", "1.2.3%5C1.2.4", "%22%22", "%20", "%C3%A9"]) {
    await refused(site.get(`/dicom-web/studies/${uid}/metadata`), 400, /give one UID/);
  }
});

Deno.test("what is lossy or cannot be decoded comes as it is stored, unless a syntax is named", async () => {
  await using site = await web();
  const jpeg = await encodeJpeg({ width: 2, height: 2, channels: 1, data: Uint8Array.of(9, 9, 9, 9) });
  const small = { BitsAllocated: 8, BitsStored: 8, HighBit: 7 };
  await putFragments(site, { ...small, SOPInstanceUID: "1", transferSyntax: JPEG, fragments: [jpeg] });
  await putFragments(site, { SOPInstanceUID: "2", transferSyntax: JLS, fragments: [counting(20)] });
  const parts = await partsOf(site.get("/dicom-web/studies/1.2.3"));
  assert.deepEqual(parts.map(({ bytes }) => readDicom(bytes).transferSyntax), [JPEG, JLS]);
  await refused(site.get(at("2"), `${DICOM_PARTS}; transfer-syntax=${EXPLICIT}`), 406, /marker/);
  await site.archive.store({ ...await instanceFrom(image({ SOPInstanceUID: "3" })), transferSyntax: JPEG });
  const [mislabelled] = await partsOf(site.get(`${at("3")}/frames/1`, `${OCTET_PARTS}; transfer-syntax=*`));
  assert.equal(mislabelled.type, `application/octet-stream; transfer-syntax=${EXPLICIT}`);
  const [part] = await partsOf(site.get(`${at("1")}/frames/1`, 'multipart/related; type="image/jpeg"'));
  assert.deepEqual([part.type, part.bytes.slice(0, jpeg.length)], [
    `image/jpeg; transfer-syntax=${JPEG}`,
    jpeg,
  ]);
});

Deno.test("frames come as stored or converted, each part naming its syntax", async () => {
  await using site = await web();
  await site.put({ ...CINE, SOPInstanceUID: "1" }, TransferSyntax.ExplicitVRBigEndian);
  const stored = await openImage(await site.put({ ...CINE, SOPInstanceUID: "2" }, JLS));
  const packed = (await stored.readFrame(1)).bytes;
  const octets = (uid) => `application/octet-stream; transfer-syntax=${uid}`;
  for (
    const [uid, accept, type, wanted] of [
      ["1", `${OCTET_PARTS}; transfer-syntax="*"`, octets(EXPLICIT), frame(2)],
      ["2", "multipart/related; type=application/octet-stream; transfer-syntax=*", octets(JLS), packed],
      ["2", OCTET_PARTS, octets(EXPLICIT), frame(2)],
      ["2", "*/*", octets(EXPLICIT), frame(2)],
      ["2", `${OCTET_PARTS}; transfer-syntax=${EXPLICIT}`, octets(EXPLICIT), frame(2)],
      ["2", 'multipart/related; type="image/*"', `image/jls; transfer-syntax=${JLS}`, packed],
      ["2", 'multipart/related; type="image/x-jls"', `image/x-jls; transfer-syntax=${JLS}`, packed],
      [
        "1",
        `multipart/related; type=image/jpeg, multipart/related; type=image/jls`,
        `image/jls; transfer-syntax=${JLS}`,
        packed,
      ],
    ]
  ) {
    const [part] = await partsOf(site.get(`${at(uid)}/frames/2`, accept));
    assert.equal(part.type, type, accept);
    // A stored fragment is padded to an even length.
    assert(wanted.length - part.bytes.length <= 1);
    assert.deepEqual(part.bytes, wanted.slice(0, part.bytes.length), accept);
  }
  assert.deepEqual((await partsOf(site.get(`${at("2")}/frames/3%2C1`))).map((one) => one.bytes), [
    frame(3),
    frame(1),
  ]);
  assert.deepEqual(await bytes(site.get(`${at("2")}/frames/3`, "application/octet-stream")), frame(3));
  await refused(site.get(`${at("2")}/frames/1,4`), 404, /no frame 4: the instance has 3/);
  await refused(site.get(`${at("2")}/frames/0`), 400, /frame number "0"/);
  await refused(site.get(`${at("2")}/frames/1,2`, "application/octet-stream"), 406, /multipart/);
  await refused(
    site.get(`${at("2")}/frames/1`, `multipart/related; type=image/jls; transfer-syntax=${J2K}`),
    406,
    /ask/,
  );

  await site.archive.delete({ StudyInstanceUID: "1.2.3" });
  await refused(site.get(`${at("2")}/frames/1`), 404, /no instance/);
  await site.put({ ...CINE, SOPInstanceUID: "2", PixelData: PIXELS.toReversed() });
  assert.deepEqual((await partsOf(site.get(`${at("2")}/frames/3`)))[0].bytes, frame(1).toReversed());
});

Deno.test("a frame of 500 costs a seek, and a long reply is read only as it is taken", async () => {
  await using site = await web();
  const size = 128 * 128 * 2;
  await site.put({
    SOPInstanceUID: "1",
    Rows: 128,
    Columns: 128,
    NumberOfFrames: 500,
    PixelData: counting(500 * size),
  });
  let read = 0;
  const counted = (instance) => ({
    ...instance,
    file: { read: (offset, length) => (read += length, instance.file.read(offset, length)) },
    async *open() {
      for await (const chunk of instance.open()) yield (read += chunk.length, chunk);
    },
  });
  const handler = createHandler({
    retrieve: async (...args) => (await site.archive.retrieve(...args)).map(counted),
  });
  await partsOf(handler(new Request(`http://localhost${at("1")}/frames/499`)));
  assert(read < 2 * size, `${read}`);
  read = 0;
  await partsOf(handler(new Request(`http://localhost${at("1")}/frames/7`)));
  assert.equal(read, size);
  await (await handler(new Request(`http://localhost${at("1")}`))).body.cancel();
  assert(read < 3 << 20, `${read}`);
});

Deno.test("metadata is complete, compressed and versioned, and needs no file", async () => {
  await using site = await web();
  const dataSet = image({
    SOPInstanceUID: "1",
    PatientName: "山田^太郎",
    ReferencedImageSequence: [{ PurposeOfReferenceCodeSequence: [{ CodeMeaning: 'A "deep" one' }] }],
  }).set(0x00090010, "ACME").set(0x00091001, Uint8Array.of(1, 2));
  await site.archive.store(await instanceFrom(dataSet));
  for (const key of await site.files.list()) await site.files.remove(key);
  const path = "/dicom-web/studies/1.2.3/series/1.2.3.1/metadata";
  const response = await site.get(path);
  const [json] = await response.json();
  assert.equal(Object.keys(json).length, dataSet.size + 2);
  assert.deepEqual(value(json, "00100010"), { Alphabetic: "山田^太郎" });
  assert.equal(value(value(value(json, "00081140"), "0040A170"), "00080104"), 'A "deep" one');
  assert.deepEqual([json["00091001"].InlineBinary, value(json, "00083002")], ["AQI=", EXPLICIT]);

  const handler = createHandler(site.archive);
  const encoded = (coding) =>
    handler(new Request(site.base + path, { headers: { "accept-encoding": coding } }));
  const gzip = await encoded("br, gzip");
  assert.deepEqual(await new Response(gzip.body.pipeThrough(new DecompressionStream("gzip"))).json(), [json]);
  assert.deepEqual(await (await encoded("gzip;q=0")).json(), [json]);

  const again = () => site.get(path, "*/*", { "if-none-match": response.headers.get("etag") });
  assert.equal((await again()).status, 304);
  await site.put();
  assert.equal((await (await again()).json()).length, 2);
  await refused(site.get(at("1")), 500, /damaged or missing/);
});

Deno.test("an instance without study and series UIDs can be viewed under its stand-ins", async () => {
  await using site = await web();
  await site.put({ SOPInstanceUID: "01.a b", StudyInstanceUID: undefined, SeriesInstanceUID: undefined });
  const [found] = await site.json("/dicom-web/instances");
  const [json] = await site.json(`${value(found, "00081190")}/metadata`);
  for (const tag of ["0020000D", "0020000E", "00080018"]) assert.equal(value(json, tag), value(found, tag));
});

Deno.test("every BulkDataURI gives its value in little endian, in every syntax", async () => {
  await using site = await web();
  const table = counting(3000).toReversed();
  const syntaxes = [EXPLICIT, "1.2.840.10008.1.2", "1.2.840.10008.1.2.2", "1.2.840.10008.1.2.1.99", JLS];
  for (const [i, syntax] of syntaxes.entries()) {
    await site.put({
      ...CINE,
      SOPInstanceUID: `${i}`,
      WaveformSequence: [{}, { RedPaletteColorLookupTableData: table }],
    }, syntax);
    const [json] = await site.json(`${at(i)}/metadata`);
    const nested = json["54000100"].Value[1]["00281201"].BulkDataURI;
    assert.deepEqual(
      (await partsOf(site.get(nested, `application/pdf, ${OCTET_PARTS}`)))[0].bytes,
      table,
      syntax,
    );
    assert.deepEqual(
      await bytes(site.get(nested, "*/*", { range: "bytes=5-10" })),
      table.slice(5, 11),
      syntax,
    );
    const parts = await partsOf(site.get(json["7FE00010"].BulkDataURI, OCTET_PARTS));
    assert.deepEqual(parts.map((one) => one.bytes), [PIXELS], syntax);
  }
  assert.equal(
    (await partsOf(site.get(`${at(4)}/bulkdata/7FE00010`, `${OCTET_PARTS}; transfer-syntax=*`))).length,
    3,
  );
  await refused(site.get(`${at(0)}/bulkdata/54000100/2/00281201`), 404, /no bulk data/);
  await refused(site.get(`${at(0)}/bulkdata/pixels`), 400, /give a tag/);
});

Deno.test("behind a proxy, links are relative or start with the public address", async () => {
  await using site = await web();
  await site.put({ SOPInstanceUID: "1" });
  const outer = "https://pacs.example/archive";
  const wanted = `${outer}${at("1")}/bulkdata/7FE00010`;
  for (
    const [path, start] of [
      ["/dicom-web/studies/1.2.3/metadata", "series/"],
      ["/dicom-web/studies/1.2.3/series/1.2.3.1/metadata", "instances/"],
      [`${at("1")}/metadata`, "../"],
    ]
  ) {
    const [json] = await (await site.get(path, "*/*", { "x-forwarded-host": "pacs.example" })).json();
    const uri = json["7FE00010"].BulkDataURI;
    assert(uri.startsWith(start), uri);
    assert.equal(new URL(uri, outer + path).href, wanted);
    const configured = await createHandler(site.archive, { publicUrl: `${outer}/`, anonymousRole: "read" })(
      new Request(site.base + path),
    );
    assert.equal((await configured.json())[0]["7FE00010"].BulkDataURI, wanted);
  }
});

Deno.test("a PDF and a video are rendered as themselves, in ranges too", async () => {
  await using site = await web();
  const pdf = counting(2001);
  const document = {
    Rows: undefined,
    PixelData: undefined,
    EncapsulatedDocument: pdf,
    EncapsulatedDocumentLength: 2001,
  };
  await site.put({ ...document, SOPInstanceUID: "1", MIMETypeOfEncapsulatedDocument: "application/pdf" });
  await site.put({ ...document, SOPInstanceUID: "2", MIMETypeOfEncapsulatedDocument: "text/html" });
  const fragments = [counting(5000), counting(3000).toReversed()];
  const video = concat(fragments);
  await putFragments(site, { SOPInstanceUID: "3", transferSyntax: "1.2.840.10008.1.2.4.102", fragments });
  for (
    const [path, type, wanted] of [
      [`${at(1)}/rendered`, "application/pdf", pdf],
      [`${at(1)}/bulkdata/00420011`, "application/pdf", pdf],
      [`${at(2)}/bulkdata/00420011`, "application/octet-stream", concat([pdf, new Uint8Array(1)])],
      [`${at(3)}/rendered`, "video/mp4", video],
    ]
  ) {
    const response = await site.get(path);
    assert.deepEqual([response.headers.get("content-type"), await response.bytes()], [type, wanted]);
  }
  for (
    const [range, start, end] of [["4990-5009", 4990, 5010], ["6000-", 6000, 8000], ["-10", 7990, 8000], [
      "0-99999",
      0,
      8000,
    ]]
  ) {
    const response = await site.get(`${at(3)}/rendered`, "video/*", { range: `bytes=${range}` });
    assert.deepEqual([response.status, response.headers.get("content-range")], [
      206,
      `bytes ${start}-${end - 1}/8000`,
    ]);
    assert.deepEqual(await response.bytes(), video.slice(start, end));
  }
  await refused(site.get(`${at(3)}/rendered`, "*/*", { range: "bytes=8000-" }), 416, /8000 bytes/);
  await refused(site.get(`${at(2)}/rendered`), 406, /no pixel data/);
  await refused(site.get("/dicom-web/studies/1.2.3/thumbnail"), 406, /Cannot make a picture/);
});

Deno.test("pictures follow window, viewport and frame, by WADO-RS and by WADO-URI", async () => {
  await using site = await web();
  const file = await site.put({ ...CINE, SOPInstanceUID: "1" });
  await site.put({ SeriesInstanceUID: "1.2.3.2", PixelData: undefined });
  await site.put({ SeriesInstanceUID: "1.2.3.2", PixelData: undefined });
  const opened = await openImage(file);
  const png = async (index, options) => await encodePng(await opened.renderFrame(index, options));
  const window = { center: 30000, width: 9000 };
  const region = { x: 8, y: 0, width: 16, height: 16 };
  const uri = "/dicom-web?requestType=WADO&studyUID=1.2.3&seriesUID=1.2.3.1&objectUID=1";
  for (
    const [path, index, options] of [
      [`${at(1)}/rendered`, 0],
      [`${at(1)}/frames/2/rendered?window=30000,9000,sigmoid`, 1, {
        window: { ...window, function: "SIGMOID" },
      }],
      [`${at(1)}/frames/3/rendered?viewport=64,64,8,,16,16`, 2, { viewport: { width: 64, region } }],
      [`${at(1)}/frames/3/thumbnail?viewport=20,10`, 2, { viewport: { width: 10 } }],
      ["/dicom-web/studies/1.2.3/thumbnail", 1, { viewport: { width: 128 } }],
      [
        `${uri}&contentType=image/png&frameNumber=2&windowCenter=30000&windowWidth=9000&rows=64&region=.25,0,.75,.5`,
        1,
        { window, viewport: { height: 64, region } },
      ],
    ]
  ) assert.deepEqual(await bytes(site.get(path, "image/png")), await png(index, options), path);

  for (
    const path of [
      uri,
      `${at(1)}/thumbnail?accept=image/jpeg`,
      "/dicom-web/studies/1.2.3/series/1.2.3.1/rendered",
    ]
  ) {
    assert.deepEqual([...(await bytes(site.get(path))).slice(0, 2)], [0xff, 0xd8], path);
  }
  const all = await partsOf(
    site.get("/dicom-web/studies/1.2.3/rendered", "multipart/related; type=image/png"),
  );
  assert.deepEqual(all.map((one) => one.bytes), [await png(0), await png(1), await png(2)]);
  const whole = await bytes(site.get(`${uri}&contentType=application/dicom&transferSyntax=*&frame=1`));
  assert.deepEqual(readDicom(whole).dataSet.get("PixelData"), PIXELS);

  for (
    const query of [
      "window=1",
      "window=1,0,linear",
      "window=1,2,cubic",
      "viewport=0,0",
      "viewport=a,b",
      "quality=101",
    ]
  ) {
    await refused(site.get(`${at(1)}/rendered?${query}`), 400, new RegExp(query.split("=")[0]));
  }
  await refused(site.get(`${at(1)}/rendered?viewport=60000,60000`), 413, /limit/);
  await refused(site.get(`${at(1)}/rendered`, "image/gif"), 406, /image\/jpeg or image\/png/);
  await refused(site.get(`${uri}&anonymize=yes`), 400, /anonymize/);
  await refused(site.get(`${uri}&windowCenter=4`), 400, /windowWidth/);
  await refused(site.get("/dicom-web?requestType=WADO&studyUID=1"), 400, /seriesUID/);
});

Deno.test("a file that is damaged far in fails the download, and never passes for whole", async () => {
  for (const address of [at("1"), "/api/studies/1.2.3/zip"]) {
    await using site = await web();
    await site.put({ SOPInstanceUID: "1", PixelData: counting(3 << 20) });
    await site.files.damage((await site.files.list())[0]);
    await assert.rejects(() => bytes(site.get(address)));
    assert.match(site.lines(), /A reply was cut short/);
    // Once the damage is known, it is told before the reply begins.
    await refused(site.get(at("1")), 500, /damaged/);
  }
});
