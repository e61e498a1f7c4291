import assert from "node:assert/strict";
import { needs } from "#testing";
import { writeDicom } from "../../data/mod.ts";
import { image } from "../../testdata/images.ts";
import { addUser, call, logIn, PASSWORD } from "./testdata/people.ts";
import { centre, closeBrowser, stack, STUDY, visit } from "./testdata/visit.ts";

Deno.test.afterAll(closeBrowser);

needs("chromium")("people log in, and are offered what their role allows", async (t) => {
  await using session = await visit({ instances: stack(2), path: "#/users" });
  const { page, sees, click, archive, server } = session;
  const root = `http://127.0.0.1:${server.http.port}/`, challenges = new Set();
  page.on(
    "response",
    (response) => response.status() === 401 && challenges.add(response.headers()["www-authenticate"]),
  );
  const enter = (label, text) => page.getByLabel(label, { exact: true }).fill(text);
  const offered = async (...names) => {
    const counts = await Promise.all(
      names.map((name) => page.getByRole("button", { name, exact: true }).count()),
    );
    return names.filter((_, i) => counts[i]);
  };
  const account = async (item) => {
    await page.getByRole("button", { name: "Logged in as" }).click();
    await page.getByRole("menuitem", { name: item }).click();
  };

  await t.step("the first user is made on the page, and is then logged in", async () => {
    await click("Add a user");
    await enter("Name", "admin");
    await enter("Password", "short");
    await enter("Password again", "other");
    await click("Add");
    await sees("The two passwords differ.");
    await enter("Password again", "short");
    await click("Add");
    await sees("give 8 to 1024 characters");
    assert.equal(await page.locator("[aria-invalid]:focus").getAttribute("name"), "password");
    await enter("Password", PASSWORD);
    await enter("Password again", PASSWORD);
    await click("Add");
    await page.getByRole("button", { name: "Logged in as admin, with the role admin" }).waitFor();
  });

  await t.step("a token is shown once, and works until it is removed", async () => {
    await click("Add a token");
    await enter("Name", "ris");
    await click("Add");
    const token = await page.locator(".secret").textContent();
    const me = async () =>
      await (await fetch(`${root}api/me`, { headers: { authorization: `Bearer ${token}` } })).json();
    assert.equal((await me()).user, "token:ris");
    await click("Copy");
    await sees("Copied.");
    await page.keyboard.press("Escape");
    await click("Remove the token ris");
    assert.ok(!(await page.content()).includes(token));
    await click("Remove");
    await sees("Removed the token ris.");
    assert.match((await me()).error, /unknown/);
  });

  await t.step("the last admin stays, and another user gets a role", async () => {
    await click("Remove the user admin");
    await click("Remove");
    await sees("make another admin first");
    await addUser(session, "ann", "write");
    await page.reload();
    await click("Change the role of ann");
    await page.getByRole("radio", { name: "read" }).check();
    await click("Change");
    await sees("ann has the role read.");
  });

  await t.step("after logging out, a link leads through the login to its study", async () => {
    await account("Log out");
    await page.getByRole("heading", { name: "Log in" }).waitFor();
    await page.goto(root + STUDY);
    await page.reload();
    await logIn(page, "ann", "not the password");
    await sees("The name or the password is wrong.");
    await logIn(page, "ann");
    await sees("Image 1 of 2");
    assert.deepEqual(await offered("Download", "Upload", "Send", "Delete"), ["Download"]);
    assert.equal(await page.getByRole("link", { name: "Users" }).count(), 0);
  });

  await t.step("frames, thumbnails, downloads and the live stream work under the cookie", async () => {
    while ((await centre(page))[0] !== 10) await page.evaluate(() => new Promise(requestAnimationFrame));
    await page.locator(".series img").evaluate((picture) => picture.decode());
    await click("Download");
    const [zip] = await Promise.all([page.waitForEvent("download"), page.getByText("Whole study").click()]);
    assert.match(await Deno.readTextFile(await zip.path()), /^PK/);
    await archive.store(await stack(3)[2]);
    await sees("Image 1 of 3");
  });

  await t.step("a new role counts in the open page, and an upload works", async () => {
    await call(session, "PATCH users/ann", { body: { role: "write" }, as: "admin" });
    await page.evaluate(() => document.dispatchEvent(new Event("visibilitychange")));
    await click("Upload");
    const [chooser] = await Promise.all([page.waitForEvent("filechooser"), page.getByText("Files…").click()]);
    await chooser.setFiles({
      name: "a.dcm",
      mimeType: "application/dicom",
      buffer: Buffer.from(writeDicom(image())),
    });
    await sees("Stored 1 of 1 file");
    await sees("of 4");
    assert.deepEqual(await offered("Send", "Delete"), ["Send"]);
  });

  await t.step("one's own password is changed without a new login", async () => {
    await account("Change password");
    await enter("Current password", "not the password");
    await enter("New password", "a better one");
    await enter("New password again", "a better one");
    await click("Change");
    await sees("the current one is wrong");
    await enter("Current password", PASSWORD);
    await click("Change");
    await sees("Your password is changed");
    await click("Studies", "link");
    await sees("Test, One");
  });

  await t.step("an unattended page pauses", async () => {
    await page.clock.setFixedTime(Date.now() + 3_700_000);
    await sees("The page has not been used for an hour.");
    assert.doesNotMatch(await page.locator("main").textContent(), /Test, One/);
    await click("Go on");
    await sees("Test, One");
  });

  await t.step("a session that ends takes the patients off the screen, and keeps the address", async () => {
    await call(session, "PATCH users/ann", { body: { password: PASSWORD }, as: "admin" });
    await page.goto(root + STUDY);
    await sees("Your session has ended.");
    assert.doesNotMatch(await page.locator("body").textContent(), /Test, One/);
    await logIn(page, "ann");
    await sees("Image 1 of 4");
  });

  await t.step("too many tries are told how long to wait", async () => {
    await account("Log out");
    await page.getByRole("heading", { name: "Log in" }).waitFor();
    await Promise.allSettled(
      [1, 2, 3, 4, 5].map((n) =>
        call(session, "POST login", { body: { name: "bob", password: `guess ${n}` } })
      ),
    );
    await logIn(page, "bob");
    await sees(/Too many tries have failed\. Wait \d+ seconds/);
  });

  assert.deepEqual([...challenges], ['Bearer realm="Gantry"'], "Basic would open the browser's own form");
});

needs("chromium")("a closed archive without users says how to make one", async () => {
  await using session = await visit({ server: { anonymousRole: "none" } });
  await session.sees("No user exists yet");
  await session.sees("gantry user add NAME --role admin");
});

needs("chromium")("where anyone may read, nothing else is offered", async () => {
  await using session = await visit({ server: { anonymousRole: "read" }, path: "#/worklist" });
  const { page, sees, click } = session;
  await sees("Nothing is scheduled for today");
  assert.equal(await page.getByRole("button").count(), 0);
  await click("Studies", "link");
  await sees("Your archive is ready");
  assert.equal(await page.getByRole("button").count(), 0);
});
