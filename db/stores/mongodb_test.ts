import assert from "node:assert/strict";
import { ObjectId } from "npm:mongodb@^7.10.1";
import { needs } from "#testing";
import { coded, range } from "../testdata/backend.ts";
import { MONGO, startMongo } from "../testdata/mongo_server.ts";
import { connectMongo } from "./mongodb.ts";

needs(...MONGO)("MongoDB's wire protocol", async (t) => {
  await using server = await startMongo();
  await using mongo = await connectMongo(server.url);
  const people = mongo.collection("people");
  const _id = new ObjectId();

  await t.step("inserts and finds", async () => {
    const documents = [{ name: "Ada", age: 36 }, { name: "Bo", age: 7 }, {
      _id,
      name: "é\0",
      age: 50,
      born: new Date(5),
    }];
    const ids = await people.insert(documents);
    assert.deepEqual([ids.length, ids[2], documents[0], await people.insert([])], [3, _id, {
      name: "Ada",
      age: 36,
    }, []]);
    assert.deepEqual(await people.find({ _id }), [documents[2]]);
    assert.equal((await people.find({ _id: ids[0] }))[0].name, "Ada");
    const page = await people.find({ age: { $gt: 1 } }, {
      sort: { age: -1 },
      skip: 1,
      limit: 1,
      projection: { name: 1, _id: 0 },
    });
    assert.deepEqual(page, [{ name: "Ada" }]);
    assert.deepEqual(await people.find({}, { limit: 0 }), []);
    await assert.rejects(people.insert([{ _id }]), coded("UNIQUE"));
  });

  await t.step("updates and deletes", async () => {
    assert.deepEqual(await people.update({ age: { $gt: 18 } }, { $set: { adult: true } }), { changes: 2 });
    assert.deepEqual(await people.update({ name: "Di" }, { $set: { age: 1 } }, { upsert: true }), {
      changes: 1,
    });
    await assert.rejects(people.update({}, { age: 1 }), coded("MISUSE"));
    await assert.rejects(people.delete(undefined!), coded("MISUSE"));
    for (const filter of [{ owner: undefined }, { $or: [{ owner: { $eq: undefined } }] }]) {
      await assert.rejects(people.delete(filter), coded("INVALID_VALUE", /undefined/));
      await assert.rejects(people.find(filter), coded("INVALID_VALUE", /undefined/));
    }
    assert.deepEqual(await people.delete({ adult: true }), { changes: 2 });
    assert.equal(await people.count(), 2);
  });

  await t.step("creates, lists and drops indexes", async () => {
    const name = await people.createIndex({ name: 1, age: -1 }, { unique: true });
    assert.deepEqual((await people.indexes()).at(-1), { name, keys: { name: 1, age: -1 }, unique: true });
    await people.dropIndex(name);
    assert.deepEqual((await people.indexes()).map((index) => index.name), ["_id_"]);
  });

  await t.step("streams past the first batch", async () => {
    const many = mongo.collection<{ n: number }>("many");
    await many.insert(range(300).map((n) => ({ n })));
    assert.deepEqual(
      (await Array.fromAsync(many.stream({}, { sort: { n: 1 } }))).map(({ n }) => n),
      range(300),
    );
  });

  await t.step("finishes accepted calls as it closes", async () => {
    const other = await connectMongo(server.url);
    await Promise.all([other.collection("last").insert([{}]), other.close()]);
    await assert.rejects(other.ping(), coded("CLOSED"));
    assert.equal(await mongo.collection("last").count(), 1);
  });

  await t.step("recovers when the server restarts", async () => {
    await server.stop();
    await assert.rejects(connectMongo(server.url, { connectTimeout: 50 }), coded("CANNOT_CONNECT"));
    await assert.rejects(connectMongo("mongodb://me:secret@"), coded("MISUSE", /^(?!.*secret)/));
    await server.start();
    await mongo.ping().catch(coded("CONNECTION_LOST"));
    await people.insert([{ name: "again" }]);
  });
});
