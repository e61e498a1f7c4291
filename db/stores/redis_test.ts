import assert from "node:assert/strict";
import { needs } from "#testing";
import { coded, range } from "../testdata/backend.ts";
import { startRedis } from "#testing/servers";
import { connectRedis } from "./redis.ts";

needs("redis-server")("Redis", async (t) => {
  await using server = await startRedis();
  await using redis = await connectRedis(`${server.url}/3`);

  await t.step("keeps text and bytes as they are", async () => {
    const [key, bytes] = ["a b\r\nFLUSHALL\r\n", new Uint8Array([9, 0, 255, 9]).subarray(1, 3)];
    for (const text of ["", "é\0😀"]) {
      assert.equal(await redis.set(key, text), true);
      assert.equal(await redis.get(key), text);
    }
    await redis.set("bytes", bytes);
    assert.deepEqual(await redis.getBytes("bytes"), new Uint8Array([0, 255]));
    assert.equal(await redis.set("bytes", "x", { ifAbsent: true }), false);
    assert.deepEqual([await redis.delete([key, "bytes", "absent"]), await redis.delete([])], [2, 0]);
    assert.deepEqual([await redis.get(key), await redis.getBytes(key)], [undefined, undefined]);
  });

  await t.step("sets an expiry in milliseconds", async () => {
    await redis.set("brief", "x", { ttl: 600_000 });
    const left = await redis.command(["PTTL", "brief"]) as number;
    assert.ok(left > 400_000 && left <= 600_000);
    await assert.rejects(redis.set("brief", "x", { ttl: 0 }), coded("INVALID_VALUE"));
  });

  await t.step("never cuts an integer in a reply", async () => {
    await redis.set("count", "9007199254740990");
    assert.equal(await redis.command(["INCR", "count"]), 9007199254740991);
    assert.equal(await redis.command(["INCRBY", "count", "2"]), 9007199254740993n);
    const mixed = "return {-1, '2', {redis.status_reply('3'), false}, 'é'}";
    assert.deepEqual(await redis.command(["EVAL", mixed, "0"]), [-1, "2", ["3", null], "é"]);
  });

  await t.step("scans every page, and takes a prefix literally", async () => {
    await redis.batch(
      [...range(2500).map((n) => `k*:${n}`), "kk:1"].map((key) => ({ op: "set", key, value: "" })),
    );
    assert.equal(new Set(await Array.fromAsync(redis.scan({ prefix: "k*:" }))).size, 2500);
    assert.deepEqual(
      new Set(await Array.fromAsync(redis.scan({ match: "k?:1" }))),
      new Set(["k*:1", "kk:1"]),
    );
  });

  await t.step("runs a batch whole, and apart from other callers'", async () => {
    const results = await Promise.all(
      range(20).map((n) =>
        redis.batch([{ op: "set", key: "x", value: `${n}` }, { op: "get", key: "x" }, {
          op: "delete",
          key: "x",
        }, { op: "get", key: "x" }])
      ),
    );
    assert.deepEqual(results, range(20).map((n) => [true, `${n}`, true, undefined]));
    const set = { op: "set", key: "x", value: "1" } as const;
    await assert.rejects(redis.batch([set, { ...set, ttl: -1 }]), coded("INVALID_VALUE"));
    await redis.command(["CONFIG", "SET", "maxmemory", "1"]);
    await assert.rejects(redis.batch([{ op: "delete", key: "kk:1" }, set]), coded("DISK_FULL"));
    await redis.command(["CONFIG", "SET", "maxmemory", "0"]);
    assert.deepEqual([await redis.get("x"), await redis.get("kk:1"), await redis.batch([])], [
      undefined,
      "",
      [],
    ]);
  });

  await t.step("has coded errors", async () => {
    await redis.command(["LPUSH", "list", "x"]);
    await assert.rejects(redis.get("list"), coded("INVALID_VALUE"));
    await assert.rejects(redis.set("x", 5 as never), coded("INVALID_VALUE"));
    await assert.rejects(redis.command(["NOPE"]), coded("SYNTAX"));
    for (const words of [["multi"], ["CLIENT", "REPLY", "SKIP"], ["UNSUBSCRIBE", "a", "b"], ["AUTH", "x"]]) {
      await assert.rejects(redis.command(words, { signal: AbortSignal.timeout(5000) }), coded("MISUSE"));
    }
    await assert.rejects(redis.get("x", { signal: AbortSignal.abort(new RangeError()) }), RangeError);
    for (const login of [":secret@", ""]) {
      await assert.rejects(
        connectRedis(`redis://${login}127.0.0.1:${server.port}`),
        coded("ACCESS_DENIED", /^(?!.*secret)/),
      );
    }
    await assert.rejects(connectRedis(`http://127.0.0.1:${server.port}`), coded("MISUSE"));
    using silent = Deno.listen({ hostname: "127.0.0.1", port: 0 });
    await assert.rejects(
      connectRedis(`redis://127.0.0.1:${silent.addr.port}`, { connectTimeout: 30 }),
      coded("CANNOT_CONNECT"),
    );
  });

  await t.step("finishes accepted calls as it closes", async () => {
    const other = await connectRedis(`${server.url}/3`);
    await Promise.all([other.set("last", "x"), other.close()]);
    await assert.rejects(other.ping(), coded("CLOSED"));
    assert.equal(await redis.get("last"), "x");
  });

  await t.step("recovers when the server restarts, in the same database", async () => {
    const blocked = assert.rejects(redis.command(["BLPOP", "never", "0"]), coded("CONNECTION_LOST"));
    await server.stop();
    await blocked;
    await assert.rejects(redis.ping(), coded("CANNOT_CONNECT"));
    await server.start();
    await Promise.all([redis.ping(), redis.set("again", "x")]);
    assert.match(await redis.command(["INFO", "keyspace"]) as string, /db3:keys=1/);
  });
});

needs("redis-server", "openssl")("Redis verifies the server's certificate", async () => {
  await using server = await startRedis({ tls: true });
  await assert.rejects(connectRedis(server.url), coded("CANNOT_CONNECT", /certificate|issuer/i));
  await using redis = await connectRedis(server.url, {
    tls: { ca: Deno.readTextFileSync(`${server.folder}/ca.pem`) },
  });
  await redis.ping();
});
