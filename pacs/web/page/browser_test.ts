import assert from "node:assert/strict";
import { freePort, needs } from "#testing";
import { instanceFrom, SopClass, writeDicom } from "../../data/mod.ts";
import { corpusBytes, corpusNames } from "../../testdata/corpus.ts";
import { gantry } from "../../testdata/gantry.ts";
import { image, instance } from "../../testdata/images.ts";
import { createHandler } from "../handler.ts";
import { centre, closeBrowser, flat, stack, STUDY, visit } from "./testdata/visit.ts";

Deno.test.afterAll(closeBrowser);

needs("chromium")("text from DICOM stays text, and the policy would stop it if it did not", async () => {
  // No equals sign, which would part the groups of a name.
  const markup = "<script>alert(1)</script><marquee>&amp;";
  const values = {
    PatientName: markup,
    PatientID: `"'&?#/<i>`,
    StudyDescription: markup,
    SeriesDescription: markup,
  };
  await using session = await visit({ instances: [instance(values)] });
  const { page, sees, click } = session;
  await click(markup, "link");
  await sees("Image 1 of 1");
  await click("Tags");
  await sees("Patient Name");
  await click("Delete");
  for (const part of ["h1", ".series", ".annotations", ".tags", "dialog"]) {
    assert.ok((await page.locator(part).textContent()).includes(markup), part);
  }
  assert.equal(await page.locator("body script, marquee").count(), 0);
  assert.deepEqual(page.faults, []);
  await assert.rejects(page.evaluate((text) => document.body.innerHTML = text, markup), /TrustedHTML/);
  page.faults.length = 0;
});

needs("chromium")("the list has pages, and arrivals show as they come", async () => {
  const studies = Array.from(
    { length: 26 },
    (_, i) =>
      instance({
        StudyInstanceUID: `1.9.${i}`,
        PatientID: `P${i}`,
        PatientName: `Case^${i}`,
        StudyDate: `${2020 - i}0101`,
      }),
  );
  await using session = await visit({ instances: studies });
  const { page, sees, click, lists, archive } = session;
  await click("Next page");
  await lists("Case, 25");
  await page.reload();
  await sees("26–26 of 26");
  await sees("Live");
  await archive.store(await instance({ StudyDate: "20100601", InstanceNumber: 2 }));
  await click("1 study just arrived", "link");
  await lists("Test, One");
  await click("Test, One", "link");
  await sees("Image 1 of 1");
  await archive.store(await instance({ InstanceNumber: 1 }));
  await sees("Image 2 of 2");
  await archive.delete({ StudyInstanceUID: "1.2.3" });
  await sees("This study is not in the archive");
});

needs("chromium")("one study UID under several patients is never mixed", async () => {
  const instances = [
    instance(flat(10, { IssuerOfPatientID: "A", SeriesInstanceUID: "1.2.3.2", StudyDate: "20240101" })),
    instance(flat(20, { PatientID: "P3", PatientName: "Third^Three", StudyDate: "20230101" })),
    instance(flat(200, { PatientName: "Other^Two" })),
  ];
  await using session = await visit({ instances, path: STUDY });
  const { page, sees, click, lists } = session;
  await sees("3 matches");
  await click("Other, Two", "link");
  await sees("Image 1 of 1");
  assert.deepEqual(await centre(page), [200, 200, 200]);
  assert.equal(await page.locator(".series button").count(), 1);
  await click("Delete");
  await page.getByRole("dialog").getByRole("button", { name: "Delete" }).click();
  await lists("Test, One", "Third, Three");
});

needs("chromium")(
  "the viewer shows colour frames, tables, reports and what is wrong with an image",
  async () => {
    const series = (n, values) => instance({ SeriesInstanceUID: `1.2.3.${n}`, SeriesNumber: n, ...values });
    const bytes = { BitsAllocated: 8, BitsStored: 8, HighBit: 7, Rows: 1, Columns: 1 };
    const instances = [
      series(1, {
        ...bytes,
        SamplesPerPixel: 3,
        PlanarConfiguration: 0,
        PhotometricInterpretation: "RGB",
        NumberOfFrames: 2,
        FrameTime: 300,
        PixelData: Uint8Array.of(200, 0, 0, 0, 0, 99),
      }),
      series(2, {
        ...flat(2),
        WindowCenter: null,
        WindowWidth: null,
        VOILUTSequence: [{
          LUTDescriptor: [4096, 0, 12],
          LUTData: new Uint8Array(new Uint16Array(4096).fill(819).buffer),
        }],
      }),
      series(3, {
        SOPClassUID: SopClass.BasicTextSRStorage,
        Rows: null,
        Columns: null,
        PixelData: null,
        ContentSequence: [{
          ConceptNameCodeSequence: [{ CodeMeaning: "Finding" }],
          TextValue: "Nothing of note",
        }],
      }),
      series(4, { Rows: 64 }),
    ];
    await using session = await visit({ instances, path: STUDY });
    const { page, sees, click, archive } = session;
    await sees("Image 1 of 2");
    assert.deepEqual(await centre(page), [200, 0, 0]);
    await page.keyboard.press("ArrowDown");
    await sees("Image 2 of 2");
    assert.deepEqual(await centre(page), [0, 0, 99]);
    await page.keyboard.press("Space");
    await sees("Image 1 of 2");
    await page.keyboard.press("ArrowRight");
    await sees("VOI LUT");
    assert.deepEqual(await centre(page), [51, 51, 51]);
    await page.keyboard.press("ArrowRight");
    await sees("Nothing of note");
    await page.keyboard.press("ArrowRight");
    await sees("This image cannot be shown");
    await click("Delete");
    await page.getByLabel("Only “Series 4”").check();
    await page.getByRole("dialog").getByRole("button", { name: "Delete" }).click();
    await sees("Image 1 of 2");
    assert.equal((await archive.statistics()).series, 3);
  },
);

needs("chromium")("the sample study opens, and its orientation marks turn with it", async () => {
  await using session = await visit();
  const { page, sees, click } = session;
  const marks = async () => (await page.locator(".edge").allTextContents()).join("");
  await click("Add the sample study");
  await sees("Image 1 of 40");
  assert.equal(await marks(), "ALPR");
  await page.keyboard.type("r+");
  await sees("Zoom 125%");
  assert.equal(await marks(), "RALP");
  await page.keyboard.type("hf");
  await sees("Zoom 100%");
  assert.equal(await marks(), "RPLA");
});

needs("chromium")("on a tablet, a finger scrolls and two zoom", async () => {
  const browser = { viewport: { width: 820, height: 1180 }, hasTouch: true, isMobile: true };
  await using session = await visit({ instances: stack(5), browser, path: STUDY });
  const { page, sees } = session, devtools = await page.context().newCDPSession(page);
  async function touch(from, to) {
    for (const [type, points] of [["touchStart", from], ["touchMove", to], ["touchEnd", []]]) {
      await devtools.send("Input.dispatchTouchEvent", {
        type,
        touchPoints: points.map(([x, y], id) => ({ x, y, id })),
      });
    }
  }
  await sees("Image 1 of 5");
  await touch([[400, 400]], [[400, 500]]);
  await sees("Image 4 of 5");
  await touch([[350, 500], [450, 500]], [[300, 500], [500, 500]]);
  await sees("Zoom 200%");
  assert.deepEqual(await centre(page), [40, 40, 40]);
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 820);
});

needs("chromium")("a dropped file is stored, and a conflict is told, listed and discarded", async () => {
  await using session = await visit({ instances: [instance({ SOPInstanceUID: "1.2.3.9" })] });
  const { page, sees, click } = session;
  await sees("Test, One");
  const files = [image(), image(flat(1, { SOPInstanceUID: "1.2.3.9" }))].map((
    dataSet,
  ) => [...writeDicom(dataSet)]);
  const dataTransfer = await page.evaluateHandle((files) => {
    const transfer = new DataTransfer();
    for (const bytes of files) transfer.items.add(new File([new Uint8Array(bytes)], "image"));
    return transfer;
  }, files);
  await page.dispatchEvent("main", "dragover", { dataTransfer });
  await sees("Drop DICOM files or folders");
  await page.dispatchEvent(".drop-cover", "drop", { dataTransfer });
  await sees("Stored 1 of 2 files");
  await sees("kept aside");
  await click("Open study", "link");
  await sees("Image 1 of 2");
  await click("Status", "link");
  await sees("1.2.3.9");
  await click("Discard");
  await page.getByRole("dialog").getByRole("button", { name: "Discard" }).click();
  await sees("would be kept aside");
});

needs("chromium")("a study goes to a peer, and failures are explained", async () => {
  await using other = await gantry();
  const peers = [{ aeTitle: "GONE", hostname: "127.0.0.1", port: await freePort() }, {
    aeTitle: "OTHER",
    hostname: "127.0.0.1",
    port: other.port,
  }];
  await using session = await visit({ instances: stack(2), server: { peers }, path: STUDY });
  const { page, sees, click, port, server } = session;
  const send = () => page.getByRole("dialog").getByRole("button", { name: "Send" }).click();
  await click("Send");
  await send();
  await sees(/refused/i);
  await page.getByLabel("OTHER").check();
  await send();
  await sees("Sent 2 images to OTHER.");
  assert.equal((await other.archive.statistics()).instances, 2);

  await click("Status", "link");
  await click("Test OTHER");
  await sees(/Answered in [\d.]+ ms/);
  await click("Test GONE");
  await sees(/refused/i);
  using stranger = await Deno.connect({ hostname: "127.0.0.1", port });
  await stranger.write(new TextEncoder().encode("GET / HTTP/1.1\r\n\r\n"));
  await page.locator("td").filter({ hasText: /^Failed.{10}/ }).waitFor();

  await server.close();
  await sees("Reconnecting");
  await click("Studies", "link");
  await sees("The archive does not answer");
});

needs("chromium", "corpus")("each public image looks in the page as the archive renders it", async () => {
  await using session = await visit({ path: "#/status" });
  const { page, archive } = session, differing = [];
  let compared = 0;
  for (const name of corpusNames()) {
    // Many of the files share their UIDs, and a few have none.
    const receipt = await (async () => await archive.store(await instanceFrom(corpusBytes(name))))().catch(
      () => {},
    );
    if (!receipt) continue;
    const difference = await page.evaluate(compareWithArchive, {
      study: receipt.studyInstanceUid,
      series: receipt.seriesInstanceUid,
    });
    if (difference !== undefined) compared++;
    if (difference > 1) differing.push(`${name} by ${difference}`);
    await archive.delete({ StudyInstanceUID: receipt.studyInstanceUid });
  }
  assert.deepEqual(differing, []);
  assert.ok(compared >= 20, `${compared} compared`);
});

/** Runs in the page: the greatest difference in the last frame of a grey image that the archive can render. */
async function compareWithArchive(place) {
  const modules = ["api", "viewer/slides", "viewer/load_picture"].map((name) =>
    import(new URL(`assets/${name}.js`, location.href))
  );
  const { dataSets, locate, slidesOf, loadPicture } = Object.assign({}, ...await Promise.all(modules));
  const slide = slidesOf((await dataSets(locate(place, { tail: "metadata" }))).items, place).at(-1);
  const rendered = await fetch(locate(slide.place, { tail: `frames/${slide.frame + 1}/rendered` }), {
    headers: { accept: "image/png" },
  });
  if (!rendered.ok) return undefined;
  const picture = await loadPicture(slide), { width, height } = slide;
  if (!slide.isGrey) return picture.width === width && picture.height === height ? undefined : Infinity;
  const context = new OffscreenCanvas(width, height).getContext("2d"),
    painted = new Int32Array(width * height);
  context.drawImage(await createImageBitmap(await rendered.blob()), 0, 0);
  const { data } = context.getImageData(0, 0, width, height);
  picture.paint(painted, picture.ownWindow);
  return painted.reduce((most, word, i) => Math.max(most, Math.abs((word & 255) - data[4 * i])), 0);
}

needs("chromium")("under a prefix and behind a proxy, a document can be saved", async () => {
  const pdf = new TextEncoder().encode("%PDF-".padEnd(5000)), type = "application/pdf";
  const values = {
    Rows: null,
    PixelData: null,
    EncapsulatedDocument: pdf,
    MIMETypeOfEncapsulatedDocument: type,
  };
  const browser = { extraHTTPHeaders: { "x-forwarded-for": "127.0.0.1" } };
  await using session = await visit({ instances: [instance(values)], browser, blank: true });
  const { page, click, archive } = session, stop = new AbortController();
  const server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, signal: stop.signal, onListen() {} },
    createHandler(archive, { prefix: "/pacs" }),
  );
  try {
    await page.goto(`http://127.0.0.1:${server.addr.port}/pacs`);
    await click("Test, One", "link");
    const [file] = await Promise.all([page.waitForEvent("download"), click("Save the document")]);
    assert.deepEqual(await Deno.readFile(await file.path()), pdf);
  } finally {
    await page.goto("about:blank");
    stop.abort();
    await server.finished;
  }
});

needs("chromium")("a folder is uploaded with those inside it, and an upload can be cancelled", async () => {
  await using session = await visit();
  const { page, sees, click, folder } = session;
  await Deno.mkdir(`${folder}/disc/images`, { recursive: true });
  for (const name of ["A", "images/B"]) await Deno.writeFile(`${folder}/disc/${name}`, writeDicom(image()));
  async function uploadFolder() {
    await click("Upload");
    const [chooser] = await Promise.all([
      page.waitForEvent("filechooser"),
      page.getByText("Folder…").click(),
    ]);
    await chooser.setFiles(`${folder}/disc`);
  }
  await uploadFolder();
  await sees("Stored 2 of 2 files");
  // The requests are held, so the upload stays under way.
  await page.route("**/dicom-web/studies", () => {});
  await uploadFolder();
  await page.getByRole("progressbar", { name: "Upload progress" }).waitFor();
  await click("Cancel");
  await sees("Stored 0 of 2 files");
});

needs("chromium")("a study opens whatever its patient's ID holds", async () => {
  const ids = ["", "Ü 1+1", "A,B", "A\\B", "1*?", '""'];
  const instances = ids.map((PatientID, i) =>
    instance({ PatientID, PatientName: `Case^${i}`, StudyInstanceUID: `1.9.${i}` })
  );
  await using session = await visit({ instances });
  const { page, sees, click } = session;
  for (const i of ids.keys()) {
    await click(`Case, ${i}`, "link");
    await sees("Image 1 of 1");
    await page.goBack();
    await page.locator("a:focus").getByText(`Case, ${i}`).waitFor();
  }
});
