import assert from "node:assert/strict";
import { mock } from "node:test";
import { connect, sql } from "@gantry/db";
import { needs } from "#testing";
import { POSTGRES, startPostgres } from "#testing/servers";
import { openAccounts } from "./accounts.ts";
import { Recent } from "./recent.ts";
import { DECOY_HASH, hashPassword, matchesHash } from "./secrets.ts";
import { Throttle } from "./throttle.ts";

const MINUTE = 60_000, HERE = "192.0.2.1";
const ANN = { name: "ann", password: "caf\u00e9 au lait" };

function clock() {
  mock.timers.enable({ apis: ["Date"], now: Date.now() });
  return { tick: (time) => mock.timers.tick(time), [Symbol.dispose]: () => mock.timers.reset() };
}

/** RFC 7914 12, the second vector. Its low cost keeps these tests quick. */
const RFC_HASH =
  "$scrypt$ln=10,r=8,p=16$TmFDbA$/bq+HJ00cgB4VucZDQHp/nxq18vII3gw53N2Y0s3MWIurzDZLiKjiG/xCSedmDDaxyevuUqD7m2DYMvfoswGQA";

async function twoNodes(t, url) {
  await using db = await connect(url);
  const one = await openAccounts(db), other = await openAccounts(db);
  using time = clock();
  const plant = (name, role) =>
    db.execute(sql`insert into account_users values (${name}, ${role}, ${RFC_HASH}, 0)`);
  const bob = { name: "bob", password: "password" };

  await t.step("a password is known however it is composed, and a name in any case", async () => {
    assert.equal(await other.any(), false);
    await one.addUser({ ...ANN, name: "Ann", role: "admin" });
    time.tick(1000);
    assert.equal(await other.any(), true);
    const login = { name: "ANN", password: "cafe\u0301 au lait" };
    const all = await Promise.all(Array.from({ length: 300 }, () => other.verify(login, HERE)));
    assert.deepEqual(all, Array(300).fill({ user: "ann", role: "admin" }));
  });

  await t.step("a change on one node counts on the other within a second", async () => {
    await plant("bob", "read");
    const { session } = await other.logIn(bob, HERE);
    const roles = async () => {
      time.tick(1000);
      return [(await other.verify(bob, HERE))?.role, (await one.resume(session))?.role];
    };
    assert.deepEqual(await roles(), ["read", "read"]);
    await one.changeUser("bob", { role: "write" });
    assert.deepEqual(await roles(), ["write", "write"]);
    await one.removeUser("bob");
    time.tick(1000);
    assert.equal(await other.resume(session), undefined);
    await plant("bob", "read");
    assert.deepEqual(await roles(), ["read", undefined]);
  });

  await t.step("a session ends when it is idle, old or logged out", async () => {
    const [idle, busy, left] = await Promise.all(
      [1, 2, 3].map(async () => (await one.logIn(bob, HERE)).session),
    );
    await one.logOut(left);
    assert.equal(await one.resume(left), undefined);
    for (let minutes = 45; minutes <= 12 * 60; minutes += 45) {
      time.tick(45 * MINUTE);
      assert.equal(!!await other.resume(busy), minutes < 12 * 60);
      assert.equal(!!await other.resume(idle, { passive: true }), minutes < 60);
    }
  });

  await t.step("a new password voids the old one, and a login that raced with it", async () => {
    assert(await other.verify(bob, HERE));
    await one.changeUser("bob", { password: "another one" });
    const { session } = await other.logIn(bob, HERE);
    assert.equal(await other.resume(session), undefined);
    time.tick(1000);
    assert.equal(await other.verify(bob, HERE), undefined);
  });

  await t.step("a token is stored hashed, and ends when it expires or is removed", async () => {
    const expires = new Date(Date.now() + MINUTE).toISOString();
    const short = await one.addToken({ name: "short", role: "read", expires });
    const long = await one.addToken({ name: "long", role: "write" });
    assert.deepEqual(await other.verify(short, HERE), { user: "token:short", role: "read" });
    assert(!JSON.stringify(await db.query(sql`select * from account_tokens`)).includes(long.token.slice(7)));
    time.tick(MINUTE);
    assert.deepEqual([await other.verify(short, HERE), (await other.verify(long, HERE)).role], [
      undefined,
      "write",
    ]);
    await one.removeToken("long");
    time.tick(1000);
    assert.equal(await other.verify(long, HERE), undefined);
  });

  await t.step("of two admins who remove each other, one stays", async () => {
    await plant("cy", "admin");
    const results = await Promise.allSettled([
      one.removeUser("ann"),
      other.changeUser("cy", { role: "read" }),
    ]);
    assert.deepEqual(results.flatMap(({ reason }) => reason?.code ?? []), ["LAST_ADMIN"]);
    const [last] = (await one.users()).filter(({ role }) => role === "admin");
    await one.removeUser(last.name, { force: true });
  });

  await t.step("guesses that come at once are limited, and then the right password waits too", async () => {
    await plant("di", "read");
    const di = { name: "di", password: "password" };
    assert(await one.verify(di, HERE));
    const guesses = Array.from({ length: 40 }, (_, i) => one.verify({ ...di, password: `${i}` }, HERE));
    assert.equal((await Promise.allSettled(guesses)).filter(({ reason }) => reason).length, 35);
    await assert.rejects(one.verify(di, HERE), { code: "THROTTLED", retryAfter: 30 });
    assert(await one.verify(di, "192.0.2.2"));
    time.tick(30_000);
    assert(await one.verify(di, HERE));
  });

  await t.step("what cannot be used is named", async () => {
    for (const name of ["", "a:b", "a b", "..", "a\0", "x".repeat(65)]) {
      await assert.rejects(one.addUser({ ...ANN, name, role: "read" }), /Cannot use the name/);
      await assert.rejects(one.removeUser(name), { code: "NOT_FOUND" });
    }
    for (const password of ["short", "x".repeat(1025), "two\nlines here"]) {
      await assert.rejects(one.changeUser("bob", { password }), /Cannot use the password/);
    }
    for (const expires of ["soon", "2001-01-01", "2999-02-30", "2999-13-01", "2999-01-01T10:00"]) {
      await assert.rejects(one.addToken({ name: "a", role: "read", expires }), /Cannot use the expiry/);
    }
    await assert.rejects(one.addToken({ name: "a", role: "root" }), /read, write, admin/);
    await assert.rejects(one.addToken({ name: "SHORT", role: "read" }), { code: "EXISTS" });
  });
}

Deno.test("accounts on SQLite", (t) => twoNodes(t, "sqlite::memory:"));

needs(...POSTGRES)("accounts on PostgreSQL", async (t) => {
  await using server = await startPostgres();
  await twoNodes(t, server.url);
});

Deno.test("a hash names its parameters, and an unknown user's decoy has the same", async () => {
  const shape = /^\$scrypt\$ln=15,r=8,p=3\$.{22}\$.{43}$/;
  assert.match(await hashPassword("password"), shape);
  assert.match(DECOY_HASH, shape);
  assert.deepEqual([await matchesHash("password", RFC_HASH), await matchesHash("Password", RFC_HASH)], [
    true,
    false,
  ]);
});

Deno.test("only so many passwords wait to be checked", async () => {
  const cheap = RFC_HASH.replace("ln=10,r=8,p=16", "ln=2,r=1,p=1");
  const results = await Promise.allSettled(Array.from({ length: 70 }, () => matchesHash("a", cheap)));
  assert.deepEqual(results.flatMap(({ reason }) => reason?.code ?? []), Array(4).fill("BUSY"));
  assert.equal(await matchesHash("a", cheap), false);
});

Deno.test("failures are limited by address and by name, and never shut out a clean address", () => {
  using _time = clock();
  const throttle = new Throttle();
  /** How many tries get through, of a hundred. */
  const tries = (of) => {
    for (let i = 0; i < 100; i++) {
      try {
        throttle.check(...of(i));
      } catch {
        return i;
      }
      throttle.charge(...of(i));
    }
  };
  assert.equal(tries((i) => [`user${i}`, HERE]), 30);
  assert.equal(tries(() => ["other", `::ffff:${HERE}`]), 0);
  assert.equal(tries((i) => [`user${i}`, `2001:db8::${i}`]), 30);
  const each = [1, 2, 3, 4, 5, 6].map((host) => tries(() => ["admin", `198.51.100.${host}`]));
  assert.deepEqual(each, [5, 5, 5, 5, 1, 1]);
  for (let i = 0; i < 10; i++) {
    throttle.check("admin", "203.0.113.1");
    throttle.charge("admin", "203.0.113.1")();
  }
});

Deno.test("Recent forgets its oldest entries when it is full", () => {
  const recent = new Recent({ lifetime: 60 * MINUTE, capacity: 10 });
  const keys = Array.from({ length: 100 }, (_, i) => recent.set(`${i}`, `${i}`));
  assert.deepEqual(keys.filter((key) => recent.get(key)), keys.slice(90));
});
