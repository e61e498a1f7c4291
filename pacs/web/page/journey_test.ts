import assert from "node:assert/strict";
import { needs } from "#testing";
import { readDicom, writeDicom } from "../../data/mod.ts";
import { image } from "../../testdata/images.ts";
import { centre, closeBrowser, flat, visit } from "./testdata/visit.ts";

Deno.test.afterAll(closeBrowser);

needs("chromium")("a person uploads, searches, views and scrolls", async (t) => {
  await using session = await visit();
  const { page, sees, click, lists, archive, port } = session;

  await t.step("an empty archive says where to send images", async () => {
    await sees("Your archive is ready");
    await sees(String(port));
    await sees("--host 0.0.0.0");
  });

  await t.step("an upload stores the images, and names the file that is none", async () => {
    const file = (name, bytes) => ({
      name,
      mimeType: "application/octet-stream",
      buffer: Buffer.from(bytes),
    });
    const slices = [3, 1, 2].map((n) =>
      image(flat(50 * n, { InstanceNumber: n, StudyDescription: "Head CT", StudyDate: "20240102" }))
    );
    const other = image({
      StudyInstanceUID: "1.2.4",
      PatientName: "Other^Two",
      PatientID: "P2",
      Modality: "MR",
      StudyDate: "20230102",
    });
    const [chooser] = await Promise.all([page.waitForEvent("filechooser"), click("Choose files")]);
    await chooser.setFiles([
      ...[...slices, other].map((dataSet, i) => file(`${i}.dcm`, writeDicom(dataSet))),
      file("notes.txt", "no image"),
      file("DICOMDIR", ""),
    ]);
    await sees("Stored 4 of 5 files");
    await sees("notes.txt");
    assert.equal((await archive.statistics()).instances, 4);
    await lists("Test, One", "Other, Two");
    await click("Dismiss");
  });

  await t.step("each field narrows the list, whatever the case", async () => {
    for (
      const [label, value, name] of [["Patient name", "two oth", "Other"], ["Patient ID", "p1", "Test"], [
        "Description",
        "head",
        "Test",
      ]]
    ) {
      await page.getByLabel(label).fill(value);
      await lists(name);
      await click("Clear search", "link");
      await lists("Test", "Other");
    }
    await page.getByLabel("Date").selectOption("range");
    await page.getByLabel("To", { exact: true }).fill("2023-12-31");
    await lists("Other");
    await page.getByLabel("Modality").selectOption("CT");
    await sees("No studies match");
    await click("Clear search", "link");
    await lists("Test", "Other");
  });

  await t.step("the keyboard alone opens a study", async () => {
    await page.keyboard.press("/");
    await page.keyboard.insertText("test");
    await lists("Test");
    await page.keyboard.press("ArrowDown");
    await page.keyboard.press("Enter");
    await sees("Image 1 of 3");
    assert.deepEqual(await centre(page), [50, 50, 50]);
  });

  await t.step("the wheel and the keys scroll by instance number", async () => {
    await page.locator(".stage canvas").hover();
    await page.mouse.wheel(0, 100);
    await sees("Image 2 of 3");
    await sees("100 HU");
    assert.deepEqual(await centre(page), [100, 100, 100]);
    await page.keyboard.press("End");
    await sees("Image 3 of 3");
    assert.deepEqual(await centre(page), [150, 150, 150]);
  });

  await t.step("windows, zoom and inversion ask nothing of the archive", async () => {
    const frames = [];
    page.on("request", (request) => request.url().includes("/frames/") && frames.push(request.url()));
    await click("Presets");
    await page.getByRole("menuitem", { name: "Brain" }).click();
    await sees("W 80 L 40");
    assert.deepEqual(await centre(page), [255, 255, 255]);
    await page.keyboard.press("0");
    await sees("W 256 L 128");
    await page.mouse.move(700, 400);
    await page.mouse.down();
    await page.mouse.move(700, 475);
    await page.mouse.up();
    await sees("W 256 L 192");
    assert.deepEqual(await centre(page), [86, 86, 86]);
    await page.keyboard.type("i+");
    await sees("Zoom 125%");
    assert.deepEqual(await centre(page), [169, 169, 169]);
    assert.deepEqual(frames, []);
  });

  await t.step("the tags can be searched, and follow the image", async () => {
    await page.keyboard.press("t");
    await page.getByLabel("Search tags").fill("instance number");
    await page.locator(".tags li").filter({ hasText: /^Instance Number\(0020,0013\) IS3$/ }).waitFor();
    assert.equal(await page.locator(".tags li").count(), 1);
    await page.getByRole("slider").fill("1");
    await page.locator(".tags li").filter({ hasText: /IS1$/ }).waitFor();
  });

  await t.step("the study and the image can be downloaded", async () => {
    async function download(name) {
      await click("Download");
      const [file] = await Promise.all([
        page.waitForEvent("download"),
        page.getByRole("menuitem", { name }).click(),
      ]);
      return await Deno.readFile(await file.path());
    }
    assert.deepEqual([...(await download("Whole study")).subarray(0, 4)], [0x50, 0x4b, 3, 4]);
    assert.equal(readDicom(await download("This image")).dataSet.get("InstanceNumber"), 1);
    assert.equal(new TextDecoder().decode((await download("This view")).subarray(1, 4)), "PNG");
  });

  await t.step("a deletion waits for confirmation, and leads back to the search", async () => {
    await click("Delete");
    await page.keyboard.press("Enter");
    await page.getByRole("dialog").waitFor({ state: "detached" });
    assert.equal((await archive.statistics()).instances, 4);
    await click("Delete");
    await page.getByRole("dialog").getByRole("button", { name: "Delete" }).click();
    await sees("No studies match");
    assert.equal(await page.getByLabel("Patient name").inputValue(), "test");
    assert.equal((await archive.statistics()).instances, 1);
  });
});
