// The manual's tables against a running archive.
import assert from "node:assert/strict";
import { connect, FrameReader } from "@gantry/net";
import { decodePdu, encodePdu, isStorageClass, SopClass, TransferSyntax } from "../mod.ts";
import { canConvert } from "../pixels/convert.ts";
import { gantry, IN_FOLDER } from "../testdata/gantry.ts";
import { RIGHT_NEEDED } from "./access.ts";
import { CHECKS } from "./settings.ts";

const page = (name) => Deno.readTextFileSync(new URL(`../../docs/${name}.md`, import.meta.url));

/** The rows of the first table under a heading. */
function table(heading, name = "conformance") {
  const [lines] = page(name).split(`# ${heading}\n`)[1].match(/(^\|.*\n)+/m);
  return lines.trim().split("\n").slice(2).map((line) =>
    line.split("|").slice(1, -1).map((cell) => cell.trim())
  );
}

const PLAIN = TransferSyntax.ExplicitVRLittleEndian;

/** The archive's answer to a request. The connection stays open until `stack` is disposed. */
async function ask({ port }, stack, { contexts = [[SopClass.Verification, PLAIN]], ...fields } = {}) {
  const connection = stack.use(await connect({ port }));
  await connection.write(encodePdu({
    type: "A-ASSOCIATE-RQ",
    calledAeTitle: "GANTRY",
    callingAeTitle: "PEER",
    implementationClassUid: "2.25.1",
    contexts: contexts.map(([abstractSyntax, syntax], i) => ({
      id: 2 * i + 1,
      abstractSyntax,
      transferSyntaxes: [syntax],
    })),
    ...fields,
  }));
  return decodePdu((await new FrameReader(connection, { lengthOffset: 2, includeHeader: true }).read())[0]);
}

Deno.test("the conformance statement has the services, the implementation and the syntaxes that the archive has", async () => {
  await using pacs = await gantry();
  using stack = new DisposableStack();
  const services = table("Services");
  const provided = new Map(services.map(([, uid, provider]) => [uid.split(" ")[0], provider === "yes"]));
  const classes = [
    ...new Set([...provided.keys(), ...Object.values(SopClass).filter((uid) => !isStorageClass(uid))]),
  ];
  const answer = await ask(pacs, stack, {
    contexts: classes.map((uid) => [uid, PLAIN]),
    asyncWindow: { invoked: 9, performed: 9 },
  });
  assert.deepEqual(
    classes.filter((_, i) => answer.contexts[i].result === 0),
    classes.filter((uid) => provided.get(uid)),
  );
  const requests = {
    Verification: "C-ECHO",
    "Storage,": "C-STORE",
    Worklist: "C-FIND worklist",
    FIND: "C-FIND",
    MOVE: "C-MOVE",
    GET: "C-GET",
    Step: "N-SET",
    Commitment: "N-ACTION",
  };
  for (const [name, , , , right] of services.filter((row) => row[2] === "yes")) {
    assert.equal(
      right,
      RIGHT_NEEDED[Object.entries(requests).find(([word]) => name.includes(word))[1]] ?? "",
      name,
    );
  }
  assert.deepEqual(table("Implementation").map(([, value]) => value), [
    answer.applicationContext,
    answer.implementationClassUid,
    answer.implementationVersion,
    `${answer.maxPduLength}`,
    `${answer.asyncWindow.invoked} and ${answer.asyncWindow.performed}`,
  ]);

  const syntaxes = table("Transfer syntaxes");
  const uids = syntaxes.map(([, uid]) => uid);
  assert.deepEqual(Object.values(TransferSyntax).filter((uid) => !uids.includes(uid)), []);
  const stored = await ask(pacs, stack, { contexts: uids.map((uid) => ["1.3.6.1.4.1.99999.1", uid]) });
  assert.deepEqual(stored.contexts.map(({ result, transferSyntax }) => result || transferSyntax), uids);
  for (const [name, uid, from, to] of syntaxes) {
    assert.deepEqual([canConvert(uid, PLAIN), canConvert(PLAIN, uid)], [from === "yes", to === "yes"], name);
  }
});

Deno.test("the conformance statement has the numbers of each rejection", async () => {
  await using pacs = await gantry({
    peers: ["PEER=127.0.0.1:1"],
    strangerRights: [],
    checkCalledAet: true,
    maxAssociations: 1,
  });
  await using strict = await gantry({ requireIdentity: true });
  using stack = new DisposableStack();
  assert.equal((await ask(pacs, stack)).type, "A-ASSOCIATE-AC");
  const answers = [
    await ask(pacs, stack, { applicationContext: "1.2.3" }),
    await ask(pacs, stack, { callingAeTitle: "STRANGER" }),
    await ask(pacs, stack, { calledAeTitle: "OTHER" }),
    await ask(strict, stack),
    await ask(pacs, stack),
  ];
  assert.deepEqual(
    answers.map(({ result, source, reason }) => [result, source, reason]),
    table("Rejections").map((row) => row.slice(1).map(Number)),
  );
});

Deno.test("the manual has every setting and every metric", async () => {
  const names = (rows) => rows.flatMap(([cell]) => [...cell.matchAll(/`([\w*]+)`/g)].map(([, name]) => name));
  assert.deepEqual(names(table("Settings", "server")).sort(), Object.keys(CHECKS).sort());
  await using pacs = await gantry(IN_FOLDER);
  const text = await (await fetch(`http://127.0.0.1:${pacs.server.http.port}/metrics`)).text();
  const served = [...text.matchAll(/^# TYPE (\S+)/gm)].map(([, name]) =>
    name.replace(/(?<=^gantry_queue_).*/, "*")
  );
  assert.deepEqual(new Set(names(table("Watching it", "server"))), new Set(served));
});
