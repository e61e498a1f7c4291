import type * as Pg from "npm:@types/pg@^8.23.1";
import { median, printTable } from "#bench";
import { findProgram } from "#testing";
import { loadDriver } from "../load_driver.ts";
import { connect, type Row, sql } from "../mod.ts";
import { startPostgres } from "#testing/servers";

const ROWS = 10_000;
const SELECT = "select id, name, age, score from t";

interface Contender {
  get(id: number): Promise<Row[]>;
  insert(id: number): Promise<number | null>;
  scan(): Promise<Row[]>;
}

function check(ok: boolean): void {
  if (!ok) throw new Error("The result is wrong");
}

async function repeat(times: number, work: (i: number) => Promise<void>): Promise<number> {
  for (let i = 0; i < times; i++) await work(i);
  return times;
}

const gets = (db: Contender, times: number) =>
  repeat(times, async (i) => check((await db.get(i + 1))[0].id === i + 1));

/** Each returns how many units of work it did. */
const WORK: Record<string, (db: Contender) => Promise<number>> = {
  "get": (db) => gets(db, 500),
  "get, 8 callers": async (db) =>
    (await Promise.all(Array.from({ length: 8 }, () => gets(db, 125)))).length * 125,
  "insert": (db) => repeat(500, async (i) => check(await db.insert(i) === 1)),
  "scan": async (db) => ROWS * await repeat(3, async () => check((await db.scan()).length === ROWS)),
};

export async function benchPostgres(): Promise<void> {
  if (!findProgram("initdb")) throw new Error("Cannot measure PostgreSQL: it is not installed");
  await using server = await startPostgres();
  await using db = await connect(`${server.url}?sslmode=disable`, { poolSize: 8 });
  await db.executeScript(`create table t (id integer primary key, name text, age integer, score float8);
    insert into t select i, 'Patient^Number ' || i, i % 90, i + 0.5 from generate_series(1, ${ROWS}) i;
    create table log (id integer, name text); analyze`);

  // The driver at its best: named statements on open clients, with no pool in between.
  const { Client } = await loadDriver<typeof Pg>("pg");
  const clients = Array.from({ length: 8 }, () => new Client(server.url));
  await Promise.all(clients.map((client) => client.connect()));
  async function query(config: Pg.QueryConfig) {
    const client = clients.pop()!;
    const result = await client.query(config);
    clients.push(client);
    return result;
  }

  const contenders: Contender[] = [{
    get: (id) => db.query(sql`select id, name, age, score from t where id = ${id}`),
    insert: async (id) => (await db.execute(sql`insert into log values (${id}, ${"a name"})`)).changes,
    scan: () => db.query(sql.raw(SELECT)),
  }, {
    get: async (id) => (await query({ name: "get", text: `${SELECT} where id = $1`, values: [id] })).rows,
    insert: async (id) =>
      (await query({ name: "insert", text: "insert into log values ($1, $2)", values: [id, "a name"] }))
        .rowCount,
    scan: async () => (await query({ name: "scan", text: SELECT })).rows,
  }];
  const table: (string | number)[][] = [["", "connect()", "pg", "ratio"]];
  for (const [name, work] of Object.entries(WORK)) {
    const rates: number[][] = [[], []];
    for (let round = 0; round < 44; round++) {
      for (const side of round % 2 ? [0, 1] : [1, 0]) {
        const start = performance.now();
        const units = await work(contenders[side]);
        if (round >= 4) rates[side].push(units / (performance.now() - start) * 1000);
      }
    }
    table.push([name, ...rates.map(median), median(rates[0].map((rate, round) => rate / rates[1][round]))]);
  }
  await Promise.all(clients.map((client) => client.end()));
  printTable("PostgreSQL on loopback without fsync, rows a second", table);
}
