import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { sql } from "@gantry/db";
import { createLogger } from "@gantry/logger";
import { ArchiveError } from "../../archive/errors.ts";
import { verifyArchive } from "../../archive/maintenance/verify.ts";
import { openWithDatabase } from "../../archive/open_archive.ts";
import { handleForwarding } from "../../workflow/forwarder.ts";
import { JobQueue } from "../../workflow/job_queue.ts";
import { queueHook } from "../../workflow/queue_hook.ts";
import { manualClock } from "../../workflow/testdata/manual_clock.ts";
import { bytesOf, filesIn } from "../images.ts";

const FIXTURES = /^(format|identity|lock|index\.db(-wal|-shm)?|damaged\/.*)$/;
/** Longer than any lease or back-off of the queue. */
const WHILE = 600_000;
const ROUNDS = 4;
const log = createLogger({ writers: [] });
const clock = manualClock();

const holds = (file, { bytes }) => file?.subarray(-bytes.length).equals(bytes) ?? false;

/** Only the failure of a disk may be the answer to a fault. */
function refused(error) {
  if (!(error instanceof ArchiveError && ["STORAGE_FAILED", "DISK_FULL"].includes(error.code))) throw error;
  return false;
}

/**
 * The product on a machine, and what those who use it have been told. `ledger` is replaced and never changed, so each
 * point keeps the one of its time. It lists images:
 *
 * - `sent`, and `unanswered` while the latest attempt has had no Success;
 * - `stored` or `setAside`, as they were acknowledged; `damaged` by the scenario, until a resend is acknowledged;
 * - `doomed` once their deletion was asked for, and `deleted` once it was acknowledged;
 * - `discarded` once that was acknowledged for one that was set aside;
 * - `delivered` to the target of forwarding.
 */
export class Site {
  static EMPTY = Object.fromEntries(
    ["sent", "unanswered", "stored", "setAside", "damaged", "doomed", "deleted", "discarded", "delivered"]
      .map((name) => [name, []]),
  );

  machine;
  /** How many deliveries the target is yet to refuse. */
  refusals = 0;
  #forwards;
  #open;
  #queue;
  #wrongDeliveries = [];

  constructor(ledger, { forwards }) {
    this.ledger = ledger;
    this.#forwards = forwards;
  }

  get folder() {
    return `${this.machine.root}/data`;
  }

  get isRunning() {
    return this.#open !== undefined;
  }

  /** Whether it started. */
  async start({ must = false } = {}) {
    const hook = async (db) => {
      this.#queue = await JobQueue.open(db, { log, clock });
      return queueHook(this.#queue, { rules: [{ to: "TARGET" }], listeners: [], stableSeconds: 0 });
    };
    try {
      this.#open = await openWithDatabase(this.folder, {
        log,
        irreplaceable: true,
        hook: this.#forwards ? hook : undefined,
      });
    } catch (error) {
      if (must) assert.fail(`The archive does not start: ${error.message}`);
      return refused(error);
    }
    if (this.#forwards) {
      const destinations = new Map([["TARGET", { via: "test", send: (...args) => this.#receive(...args) }]]);
      handleForwarding(this.#queue, { archive: this.#open.archive, destinations, audit() {}, log });
      this.#queue.start();
    }
    return true;
  }

  async stop() {
    const open = this.#open;
    this.#open = undefined;
    await this.#queue?.[Symbol.asyncDispose]();
    await open?.archive.close();
    await this.machine.idle();
  }

  /** Whether it was acknowledged. With `cut`, the sender goes away after so many bytes. */
  async store(image, { cut } = {}) {
    this.#note({ add: ["sent", "unanswered"] }, [image]);
    const gone = new Error("The sender has gone");
    function* dataSet() {
      const bytes = image.bytes.subarray(0, cut);
      for (let at = 0; at < bytes.length; at += 1 << 18) yield bytes.subarray(at, at + (1 << 18));
      if (cut) throw gone;
    }
    const receipt = await this.#open.archive.store({ ...image.identity, dataSet: dataSet() })
      .catch((error) => error !== gone && refused(error));
    if (!receipt) return false;
    const list = receipt.outcome === "conflict" ? "setAside" : "stored";
    this.#note({ add: [list], remove: ["unanswered", "damaged", "doomed", "deleted", "discarded"] }, [image]);
    return true;
  }

  /** Whether it was acknowledged. */
  async delete(study) {
    const images = this.ledger.sent.filter((image) => image.study === study);
    this.#note({ add: ["doomed"] }, images);
    const done = await this.#open.archive.delete({ StudyInstanceUID: study }).then(() => true, refused);
    if (done) this.#note({ add: ["deleted"], remove: ["stored"] }, images);
    return done;
  }

  /** Discards the one conflict that there is, which is of this image. */
  async discard(image) {
    const { archive } = this.#open;
    this.#note({ add: [], remove: ["setAside"] }, [image]);
    const done = await archive.conflicts().then(([{ file }]) => archive.discardConflict(file)).catch(refused);
    if (done) this.#note({ add: ["discarded"] }, [image]);
  }

  /** Changes the last byte of an image's file, as a bad disk would. */
  async damage(image) {
    const [{ blob }] = await this.#open.db.query(sql`select blob from instances where uid = ${image.uid}`);
    using file = Deno.openSync(`${this.folder}/${blob}`, { write: true });
    file.seekSync(-1, Deno.SeekMode.End);
    file.writeSync(Uint8Array.of(~image.bytes.at(-1)));
    file.syncSync();
    this.#note({ add: ["damaged"] }, [image]);
  }

  /** Lets time pass, for housekeeping and the queue. */
  async wait(rounds = ROUNDS) {
    for (let round = 0; round < rounds; round++) {
      await this.machine.idle();
      clock.advance(WHILE);
      await this.machine.tick();
    }
  }

  /** Holds the folder and the tables against the ledger. It reads no file through the product. */
  async check() {
    await this.wait();
    const { sent, unanswered, stored, setAside, damaged, doomed, deleted, discarded, delivered } =
      this.ledger;
    const { db } = this.#open;
    const rows = await db.query(sql`select uid, blob from instances`);
    const conflicts = await db.query(sql`select uid, blob from conflicts`);
    const names = filesIn(this.folder).filter((name) => !FIXTURES.test(name));
    const files = new Map(
      names.map((name) => [name, Buffer.from(Deno.readFileSync(`${this.folder}/${name}`))]),
    );
    const isIn = (table, image) =>
      table.some(({ uid, blob }) => uid === image.uid && holds(files.get(blob), image));
    const hasRow = (image) => rows.some(({ uid }) => uid === image.uid);
    const problems = [...this.#wrongDeliveries];
    const expect = (list, test, problem) => {
      for (const one of list) if (!test(one)) problems.push(`${problem}: ${one.blob ?? one.uid ?? one}`);
    };

    const isKept = (image) => damaged.includes(image) ? hasRow(image) : isIn(rows, image);
    expect(stored, (image) => isKept(image) || doomed.includes(image), "An acknowledged image is missing");
    expect(setAside, (image) => isIn(conflicts, image), "An acknowledged conflict is missing");
    expect(
      [...rows, ...conflicts],
      (row) => sent.some((image) => isIn([row], image)) || damaged.some(({ uid }) => uid === row.uid),
      "A row lacks its file",
    );
    expect(names, (name) => [...rows, ...conflicts].some(({ blob }) => blob === name), "A stray file stays");
    // A store that had no answer may take effect at any time.
    expect(deleted, (image) => !hasRow(image) || unanswered.includes(image), "A deleted image is back");
    expect(
      discarded,
      (image) => !isIn(conflicts, image) || unanswered.includes(image),
      "A discarded conflict is back",
    );
    for (
      const [study, images] of Map.groupBy(
        stored.filter((one) => !unanswered.includes(one)),
        (one) => one.study,
      )
    ) {
      expect([study], () => images.every(hasRow) || !images.some(hasRow), "A study is there in part");
    }
    if (this.#forwards) {
      expect(rows, ({ uid }) => delivered.some((image) => image.uid === uid), "An image is never forwarded");
      expect(delivered, (image) => hasRow(image) || doomed.includes(image), "A forwarded image has no row");
      expect(await db.query(sql`select subject as uid from jobs`), () => false, "A job stays");
    }
    assert(problems.length === 0, problems.join("\n"));
  }

  /** What `gantry verify` says, which includes SQLite's check of its own file. */
  async verify() {
    const findings = [];
    const { pending } = await verifyArchive(this.folder, { onFinding: (finding) => findings.push(finding) });
    const unexpected = findings.filter(({ uid }) => !this.ledger.damaged.some((image) => image.uid === uid));
    assert.deepEqual({ pending, unexpected }, { pending: 0, unexpected: [] });
  }

  async #receive(instances, { report }) {
    for (const instance of instances) {
      const bytes = Buffer.from(await bytesOf(instance.open()));
      if (this.refusals > 0) {
        this.refusals--;
        throw new Error("The target is away");
      }
      const image = this.ledger.sent.find((image) => bytes.equals(image.bytes));
      if (image) this.#note({ add: ["delivered"] }, [image]);
      else this.#wrongDeliveries.push(`Other bytes were forwarded: ${instance.sopInstanceUid}`);
      report({ instance });
    }
  }

  #note({ add, remove = [] }, images) {
    const ledger = this.ledger = { ...this.ledger };
    for (const name of [...add, ...remove]) {
      ledger[name] = ledger[name].filter((one) => !images.includes(one));
    }
    for (const name of add) ledger[name].push(...images);
  }
}
