import assert from "node:assert/strict";
import { freePort, needs } from "#testing";
import { DataSet, SopClass, writeDicom } from "../../data/mod.ts";
import { serveDicom } from "../../dimse/mod.ts";
import { instance } from "../../testdata/images.ts";
import { begun, order, stepIn } from "../../workflow/testdata/orders.ts";
import { call } from "./testdata/people.ts";
import { closeBrowser, visit } from "./testdata/visit.ts";

Deno.test.afterAll(closeBrowser);

const MARKUP = "<marquee>&amp;";

needs("chromium")("a worklist is kept on the page, and follows the devices", async (t) => {
  await using session = await visit({ path: "#/worklist" });
  const { page, sees, click, lists, client, archive, server: { worklist } } = session;
  const inDialog = (label) => page.getByRole("dialog").getByLabel(label, { exact: true });
  const filter = (label) => page.getByRole("search").getByLabel(label);
  const refresh = () => page.evaluate(() => document.dispatchEvent(new Event("visibilitychange")));
  const blamed = () => page.locator("[aria-invalid]:focus").getAttribute("name");
  await page.clock.setFixedTime(new Date(2030, 0, 31, 12));

  await t.step("an entry is added, with the archive's refusals at their fields", async () => {
    await click("Add an entry");
    await page.keyboard.type("Müller");
    await inDialog("Given name").fill(MARKUP);
    await inDialog("Modality").fill("mr");
    await inDialog("Time").fill("09:30");
    await inDialog("Station AE titles").fill("MR1, MR2");
    await inDialog("Accession").fill("A".repeat(17));
    await click("Add");
    await sees(/^Accession.* 17/);
    assert.equal(await blamed(), "AccessionNumber");
    await page.keyboard.press("Backspace");
    await page.keyboard.press("Enter");
    await sees("Patient ID is missing.");
    assert.equal(await blamed(), "PatientID");
    await page.keyboard.type("P7\n");
    await lists(`Müller, ${MARKUP}`);
    const [{ attributes }] = await worklist.list({ Modality: "MR", ScheduledStationAETitle: "MR2" });
    assert.equal(stepIn(attributes).text("ScheduledProcedureStepStartDate"), "20300131");
    assert.equal(stepIn(attributes).text("ScheduledProcedureStepStartTime"), "0930");
  });

  const values = {
    PatientName: "Yamada^Tarou^^Dr=山田^太郎",
    ScheduledProcedureStepStartTime: "101530",
    ScheduledStationAETitle: "CT1",
    MedicalAlerts: "Pacemaker",
  };
  const entry = await worklist.add(order(values));

  await t.step("an edit keeps what the form does not show, and what others changed meanwhile", async () => {
    await refresh();
    await page.getByRole("button", { name: "Edit the entry of Yamada" }).click();
    await worklist.replace(entry.id, order({ ...values, AccessionNumber: "NEW" }));
    await inDialog("Given name").fill("Jirou");
    await inDialog("Status").selectOption("Arrived");
    await click("Save");
    await page.locator("td").getByText("Arrived").waitFor();
    const { attributes } = await worklist.get(entry.id);
    assert.deepEqual(
      ["PatientName", "MedicalAlerts", "AccessionNumber"].map((keyword) => attributes.text(keyword)),
      ["Yamada^Jirou^^Dr=山田^太郎", "Pacemaker", "NEW"],
    );
    assert.equal(stepIn(attributes).text("ScheduledProcedureStepStartTime"), "101530");
  });

  await t.step("a device's progress shows, and then a link to its images", async () => {
    const step = await client.createStep(begun([entry]));
    await refresh();
    await sees(/: in progress/);
    await client.updateStep(step, { PerformedProcedureStepStatus: "DISCONTINUED" });
    await archive.store(await instance({ StudyInstanceUID: entry.attributes.text("StudyInstanceUID") }));
    await sees(/: discontinued/);
    await click("1 image", "link");
    await sees("Image 1 of 1");
    await page.goBack();
  });

  await t.step("each filter narrows the list", async () => {
    const cases = [
      ["Patient name", "mül", "Müller"],
      ["Patient ID", "p1", "Yamada"],
      ["Station", "mr2", "Müller"],
      ["Status", "DISCONTINUED", "Yamada"],
      ["Status", "open", "Müller"],
      ["Modality", "CT", "Yamada"],
    ];
    for (const [label, value, name] of cases) {
      const set = (value) => filter(label)[/Status|Modality/.test(label) ? "selectOption" : "fill"](value);
      await set(value);
      await lists(name);
      await set("");
    }
  });

  await t.step("files are imported, and one that is no entry is named", async () => {
    const files = Array.from({ length: 26 }, (_, i) => {
      const dataSet = new DataSet(order({
        SOPClassUID: SopClass.ModalityWorklistInformationModelFind,
        SOPInstanceUID: `1.8.${i}`,
        PatientName: `Case^${i}`,
        ScheduledProcedureStepStartDate: "20300201",
        ScheduledProcedureStepStartTime: `10${10 + i}`,
      }));
      return [`${i}.wl`, writeDicom(dataSet)];
    });
    const [chooser] = await Promise.all([page.waitForEvent("filechooser"), click("Import .wl files")]);
    await chooser.setFiles(
      [...files, ["dump.wl", "(0010,0010) PN [A]"]].map(([name, bytes]) => ({
        name,
        mimeType: "application/octet-stream",
        buffer: Buffer.from(bytes),
      })),
    );
    await sees("Imported 26 of 27 files");
    await sees(/^dump\.wl.{10}/);
    await click("Close");
    await lists("Müller", "Yamada");
  });

  await t.step("another day has pages and an address, and an entry is removed", async () => {
    await filter("Date").selectOption("Tomorrow");
    await click("Next page");
    await lists("Case, 25");
    await page.reload();
    await click("Remove the entry of Case, 25");
    await click("Remove");
    await sees(/^25 entries/);
    assert.equal(await page.locator("marquee").count(), 0);
  });
});

needs("chromium")("the queue shows what fails and why, and jobs are retried and cancelled", async () => {
  let accepting = false;
  await using picky = await serveDicom({
    port: 0,
    store: () => accepting ? undefined : { status: 0xc000, comment: MARKUP },
  });
  const peers = [{ aeTitle: "PICKY", ...picky.address }, {
    aeTitle: "GONE",
    hostname: "127.0.0.1",
    port: await freePort(),
  }];
  const server = { peers, forward: [{ to: "PICKY" }, { to: "GONE" }] };
  await using session = await visit({ server, instances: [instance(), instance()], path: "#/queue" });
  const { page, sees, click } = session, lane = (name) => page.getByRole("region", { name });
  await lane("Forwarding to PICKY").getByText(MARKUP).first().waitFor();
  await lane("Forwarding to GONE").getByText(/refused/i).first().waitFor();
  await lane("Forwarding to GONE").getByText("2 waiting").waitFor();
  await page.getByRole("link", { name: "Queue failing" }).waitFor();

  await page.getByRole("button", { name: "Cancel job" }).last().click();
  await click("Cancel this job");
  await sees("Cancelled 1 job.");
  await click("Cancel all: Forwarding to GONE");
  await click("Cancel all jobs");
  await lane("Forwarding to GONE").waitFor({ state: "detached" });
  await click("Retry now: Forwarding to PICKY");
  await sees("Trying 1 job again.");
  accepting = true;
  await call(session, "POST queue/retry");
  await sees("Nothing is waiting");
  await page.getByRole("link", { name: "Queue", exact: true }).waitFor();
});
