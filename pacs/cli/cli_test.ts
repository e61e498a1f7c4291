import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { freePort, needs, tempDir } from "#testing";
import { DataSet, readDicom, toDicomJson, TransferSyntax, writeDicom } from "../data/mod.ts";
import { serveDicom } from "../dimse/mod.ts";
import { attempt, run } from "../testdata/dcmtk.ts";
import { cli, gantry, IN_FOLDER } from "../testdata/gantry.ts";
import { filesIn, image } from "../testdata/images.ts";
import { ScriptedPeer } from "../testdata/scripted_peer.ts";

/** Runs commands in a folder. `ok` gives the output of one that must succeed, and `json` parses it. */
function shell(cwd, shared = []) {
  const call = (...args) => cli([...args, ...shared], { cwd });
  const ok = async (...args) => {
    const { code, stdout, stderr } = await call(...args);
    assert.equal(code, 0, stderr);
    return stdout;
  };
  return { call, ok, json: async (...args) => JSON.parse(await ok(...args, "--json")) };
}

const values = (path) => toDicomJson(readDicom(Deno.readFileSync(path)).dataSet);

Deno.test("a newcomer makes a study, stores it, finds it, moves it and gets it back", async () => {
  let moved = 0;
  await using viewer = await serveDicom({ port: 0, store: () => void moved++ });
  await using pacs = await gantry({ peers: [{ aeTitle: "VIEWER", ...viewer.address }] });
  const { studyInstanceUid } = await shell(pacs.folder).json("sample", "--slices", 3);
  const { ok, json, call } = shell(pacs.folder, ["--port", pacs.port]);
  assert.match(await ok("echo"), /^GANTRY at 127\.0\.0\.1:\d+ answered/);
  assert.equal(await ok("store", "sample-study"), "Stored 3 instances in GANTRY.\n");
  assert.match(
    await ok("find", "PatientName=sample*"),
    RegExp(
      `^PatientName .*\nSample\\^Phantom +SAMPLE +\\d{8} +CT +Synthetic head CT +3 +${studyInstanceUid}\n$`,
    ),
  );
  assert.deepEqual(
    (await json("find", "--level", "image", "0018,0060")).map((match) => match["00180060"].Value),
    [[120], [120], [120]],
  );
  assert.equal(
    (await json("move", `StudyInstanceUID=${studyInstanceUid}`, "--to", "VIEWER")).completed,
    moved,
  );
  assert.equal(await ok("get", "PatientID=SAMPLE", "--out", "back"), "Saved 3 instances in back.\n");
  for (const name of filesIn(`${pacs.folder}/sample-study`)) {
    assert.deepEqual(
      values(`${pacs.folder}/back/${name.slice(5)}`),
      values(`${pacs.folder}/sample-study/${name}`),
    );
  }
  assert.deepEqual([moved, (await call("get", "PatientID=NOBODY")).code], [3, 1]);
});

Deno.test("each failure is one line without a stack, and has its exit code", async () => {
  await using pacs = await gantry(IN_FOLDER);
  Deno.writeTextFileSync(`${pacs.folder}/letter.txt`, "Dear colleague, this is no image.");
  await Promise.all([
    [["echo", "--port", freePort()], 3, /connection refused/],
    [["echo", "--port", "x"], 2, /--port "x"/],
    [["find", "PatientNam=A"], 2, /nearest is PatientName/],
    [["find", "StudyDate=2024-01-01", "--port", pacs.port], 1, /StudyDate must be YYYYMMDD/],
    [["move", "PatientID=1", "--to", "X", "--port", pacs.port], 1, /add --peer X=HOST:PORT/],
    [["get", "AccessionNumber=1"], 2, /give a PatientID/],
    [["move", "PatientID=1", "StudyDate=20240101", "--to", "X"], 2, /StudyDate cannot narrow/],
    [["find", "PatientID.PatientName=A"], 2, /PatientID is no sequence/],
    [["find", "StudyDate=20240230-20240301", "--split-days", 7], 2, /needs the key StudyDate/],
    [["find", "--character-set", "Klingon"], 2, /--character-set "Klingon"/],
    [["convert", "data", "out.dcm"], 1, /data: It is a folder/],
    [["convert", "letter.txt", "data", "--force"], 1, /data: it is a folder/],
    [["convert", "letter.txt", "out.png"], 1, /letter.txt: Cannot read the file as DICOM/],
    [["dump", "letter.txt"], 1, /letter.txt: Cannot read the file as DICOM/],
    [["dump", "absent.dcm"], 1, /absent.dcm: No such file/],
    [["import", ".", "--data", "data"], 1, /while the server runs, send the files/],
    [["export", "--out", "x", "--data", "absent"], 1, /there is none/],
    [["serve", "--bogus"], 2, /unknown option/],
  ].map(async ([args, expected, message]) => {
    const { code, stderr } = await cli(args, { cwd: pacs.folder });
    assert.deepEqual([code, stderr.trimEnd().split("\n").length], [expected, 1], `${args}: ${stderr}`);
    assert.match(stderr, message);
  }));
});

Deno.test("import counts what it skips and what fails, is safe to repeat, and export gives the files back", async () => {
  using folder = tempDir();
  const { call, json } = shell(folder.path, ["--data", "archive"]);
  const disc = `${folder.path}/disc`;
  Deno.mkdirSync(`${disc}/deep`, { recursive: true });
  Deno.writeFileSync(`${disc}/A`, writeDicom(image({ SOPInstanceUID: "1.1" })));
  Deno.writeFileSync(
    `${disc}/deep/B`,
    writeDicom(image({ SOPInstanceUID: "../../B", StudyInstanceUID: "..", PatientID: "P2" })),
  );
  Deno.writeFileSync(`${disc}/deep/cut.dcm`, writeDicom(image()).subarray(0, -2));
  Deno.writeTextFileSync(`${disc}/autorun.inf`, "[autorun]");
  for (
    const expected of ["Imported 2 instances, 1 failed", "Imported 0 instances, 2 already there, 1 failed"]
  ) {
    const { code, stdout, stderr } = await call("import", "disc");
    assert.deepEqual([code, stdout], [1, `${expected}, skipped 1 other file.\n`]);
    assert.match(stderr, /cut.dcm: Cannot read PixelData/);
  }
  assert.equal((await json("export", "--out", "all")).exported, 2);
  assert.deepEqual(filesIn(`${folder.path}/all`).map((name) => name.split("/").length), [3, 3]);
  await json("export", "PatientID=P1", "--out", "one");
  assert.deepEqual([filesIn(`${folder.path}/one`), values(`${folder.path}/one/1.2.3/1.2.3.1/1.1.dcm`)], [[
    "1.2.3/1.2.3.1/1.1.dcm",
  ], values(`${disc}/A`)]);
});

needs("dcmmkdir")(
  "a DICOMDIR leads to its files whatever their case, and a missing one is a failure",
  async () => {
    using folder = tempDir();
    const { call, ok } = shell(folder.path);
    await ok("sample", "made", "--slices", 3);
    Deno.mkdirSync(`${folder.path}/IMAGES`);
    filesIn(`${folder.path}/made`).forEach((name, i) =>
      Deno.copyFileSync(`${folder.path}/made/${name}`, `${folder.path}/IMAGES/IM${i}`)
    );
    await run("dcmmkdir", "+r", "+id", folder.path, "+D", `${folder.path}/DICOMDIR`, "IMAGES");
    Deno.removeSync(`${folder.path}/IMAGES/IM0`);
    Deno.renameSync(`${folder.path}/IMAGES/IM1`, `${folder.path}/IMAGES/im1.;1`);
    Deno.renameSync(`${folder.path}/IMAGES`, `${folder.path}/images`);
    const { stdout, stderr } = await call("import", "DICOMDIR");
    assert.equal(stdout, "Imported 2 instances, 1 failed, skipped 1 other file.\n");
    assert.match(stderr, /"IMAGES\/IM0", which is missing/);
  },
);

needs("dciodvfy", "dcmdump")("the sample passes dciodvfy and dcmdump", async () => {
  using folder = tempDir();
  await shell(folder.path).ok("sample", ".", "--slices", 3);
  for (const name of filesIn(folder.path)) {
    assert.equal((await attempt("dciodvfy", `${folder.path}/${name}`)).output.trim(), "CTImage");
    assert.doesNotMatch(await run("dcmdump", `${folder.path}/${name}`), /^[EW]:/m);
  }
});

Deno.test("dump shows text as text, and convert goes to other syntaxes, PNG and JSON and back", async () => {
  using folder = tempDir();
  const { ok, json, call } = shell(folder.path);
  const original = image({
    PatientName: "Müller",
    StudyDescription: "a\x07\nb",
    ContentSequence: [{ Rows: 3 }],
  });
  Deno.writeFileSync(`${folder.path}/in.dcm`, writeDicom(original));
  assert.match(
    await ok("dump", "in.dcm"),
    /StudyDescription +a\\u0007\\u000ab\n[^]*Müller[^]*item 1\n +\(0028,0010\) US Rows +3\n.*PixelData +8 bytes/,
  );
  assert.deepEqual(await json("dump", "in.dcm"), values(`${folder.path}/in.dcm`));
  await ok("convert", "in.dcm", "rle.dcm", "--transfer-syntax", "rle");
  assert.equal(
    readDicom(Deno.readFileSync(`${folder.path}/rle.dcm`)).transferSyntax,
    TransferSyntax.RLELossless,
  );
  await ok("convert", "rle.dcm", "rle.json");
  await ok("convert", "rle.json", "back.dcm");
  assert.deepEqual(values(`${folder.path}/back.dcm`), values(`${folder.path}/in.dcm`));
  await ok("convert", "rle.dcm", "out.png", "--window", "1000,2000");
  assert.equal(
    Deno.readFileSync(`${folder.path}/out.png`).subarray(1, 24).toHex(),
    "504e470d0a1a0a0000000d494844520000000200000002",
  );
  assert.match((await call("convert", "in.dcm", "back.dcm")).stderr, /exists; add --force/);
});

Deno.test("export matches the keys of series and images in all of a study", async () => {
  using folder = tempDir();
  const { json } = shell(folder.path, ["--data", "archive"]);
  Deno.mkdirSync(`${folder.path}/in`);
  for (const [i, [SeriesNumber, KVP]] of [[1, 80], [2, 80], [2, 120]].entries()) {
    const values = { SeriesInstanceUID: `1.${SeriesNumber}`, SOPInstanceUID: `2.${i}`, SeriesNumber, KVP };
    Deno.writeFileSync(`${folder.path}/in/${i}`, writeDicom(image(values)));
  }
  await json("import", "in");
  await json("export", "SeriesNumber=2", "--out", "series");
  await json("export", "KVP=120", "--out", "image");
  assert.deepEqual(filesIn(`${folder.path}/series`), ["1.2.3/1.2/2.1.dcm", "1.2.3/1.2/2.2.dcm"]);
  assert.deepEqual(filesIn(`${folder.path}/image`), ["1.2.3/1.2/2.2.dcm"]);
});

Deno.test("convert says what it repairs or lacks, and takes JSON as other tools and editors write it", async () => {
  using folder = tempDir();
  const { ok, json, call } = shell(folder.path);
  const original = image({ PatientName: "Müller" });
  Deno.writeFileSync(`${folder.path}/bare.dcm`, writeDicom(original).subarray(132));
  for (const output of ["a.dcm", "a.png"]) {
    assert.match((await call("convert", "bare.dcm", output)).stderr, /bare.dcm: warning: .*no preamble/);
  }

  const header = await json("dump", "--no-bulk", "a.dcm");
  assert.deepEqual(header["7FE00010"], { vr: "OW" });
  Deno.writeTextFileSync(`${folder.path}/header.json`, JSON.stringify(header));
  assert.match((await call("convert", "header.json", "b.dcm")).stderr, /has no pixels/);

  const withMeta = {
    "00020010": { vr: "UI", Value: [TransferSyntax.ImplicitVRLittleEndian] },
    ...toDicomJson(original),
  };
  Deno.writeFileSync(
    `${folder.path}/in.json`,
    Buffer.from(`\ufeff[${JSON.stringify(withMeta)}]\r\n`, "utf16le"),
  );
  await ok("convert", "in.json", "c.dcm");
  assert.deepEqual(values(`${folder.path}/c.dcm`), values(`${folder.path}/a.dcm`));
  await ok("convert", "in.json", "c.png");
  assert.deepEqual(Deno.readFileSync(`${folder.path}/c.png`), Deno.readFileSync(`${folder.path}/a.png`));
});

Deno.test("a move that the peer gives up halfway is a failure, even if it counts none", async () => {
  await using scripted = await ScriptedPeer.listen(async (peer) => {
    await peer.accept();
    await peer.answer(await peer.message(), { status: 0xa701, completed: 2, failed: 0 });
    await peer.grantRelease();
  });
  const { code, stdout } = await cli([
    "move",
    "StudyInstanceUID=1.2",
    "--to",
    "X",
    "--port",
    scripted.peer.port,
  ]);
  assert.deepEqual([code, stdout], [1, "Moved 2 instances to X.\n"]);
});

Deno.test("find splits a range of dates, with no day missed or asked for twice", async () => {
  await using peer = await serveDicom({
    port: 0,
    *find({ identifier }) {
      yield new DataSet({ StudyDescription: identifier.text("StudyDate") });
    },
  });
  const { json } = shell(undefined, ["--port", peer.address.port]);
  assert.deepEqual(
    (await json("find", "StudyDate=20240225-20240303", "--split-days", 3)).map((match) =>
      match["00081030"].Value[0]
    ),
    ["20240301-20240303", "20240227-20240229", "20240225-20240226"],
  );
});

Deno.test("help follows a command's words, and a command says when it makes an archive", async () => {
  using folder = tempDir();
  const [nested, unknown, made] = await Promise.all([
    cli(["help", "worklist", "set"]),
    cli(["help", "worklist", "nothing"]),
    cli(["token", "add", "viewer", "--role", "read", "--data", `${folder.path}/new`]),
  ]);
  assert.match(`${nested.code} ${nested.stdout}`, /^0 Usage: gantry worklist set .*--replace/s);
  assert.match(`${unknown.code} ${unknown.stderr}`, /^2 .*unknown command 'nothing'/);
  assert.match(made.stderr, /Making a new archive in .*new\./);
});
