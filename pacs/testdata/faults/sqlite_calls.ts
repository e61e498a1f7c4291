import { dirname } from "node:path";
import { ThreadPool } from "@gantry/thread";
import { replace } from "./file_calls.ts";
import { machine } from "./machine.ts";

// The real SQLite library writes through a VFS (sqlite.org/vfs.html) that is its own "unix" one, but for the calls
// that change a file. So a commit is writes and a sync like any other, and SQLite's own recovery runs after a cut.

const NAME = new TextEncoder().encode("faults\0");
/** Places in `sqlite3_vfs` and `sqlite3_io_methods`, in words of 64 bits. */
const VFS = { words: 21, zName: 3, xOpen: 5, xDelete: 6 };
const METHODS = { words: 19, xWrite: 3, xTruncate: 4, xSync: 5 };
const [OK, FULL, CANTOPEN, IOERR_WRITE, IOERR_FSYNC, IOERR_TRUNCATE, IOERR_DELETE] = [
  0,
  13,
  14,
  778,
  1034,
  1546,
  2570,
];
const [OPEN_CREATE, OPEN_JOURNAL, OPEN_WAL] = [0x4, 0x800, 0x80000];

const { create: pointerTo, of: pointerOf, value: addressOf } = Deno.UnsafePointer;
const wordsAt = (pointer, count) =>
  new BigUint64Array(Deno.UnsafePointerView.getArrayBuffer(pointer, 8 * count));
const pathAt = (name) => name && machine?.pathOf(Deno.UnsafePointerView.getCString(name));

/** What SQLite holds pointers to. */
const kept = [];
/** By the address of the `sqlite3_file`. */
const files = new Map();

/** A copy of a table of functions, in which some are replaced. Each of those is given the real one first. */
function derive(pointer, layout, overrides) {
  const table = wordsAt(pointer, layout.words).slice();
  for (const [name, { parameters, failure, call }] of Object.entries(overrides)) {
    const signature = { parameters, result: "i32" };
    const real = new Deno.UnsafeFnPointer(pointerTo(table[layout[name]]), signature);
    const callback = new Deno.UnsafeCallback(signature, (...args) => {
      try {
        return call(real.call.bind(real), ...args);
      } catch (error) {
        if (!error.code) throw error;
        return error.code === "ENOSPC" && name === "xWrite" ? FULL : failure;
      }
    });
    table[layout[name]] = addressOf(callback.pointer);
    kept.push(callback);
  }
  kept.push(table);
  return table;
}

const FILE_CALLS = {
  xWrite: {
    parameters: ["pointer", "pointer", "i32", "i64"],
    failure: IOERR_WRITE,
    call(real, file, data, length, offset) {
      const bytes = new Uint8Array(Deno.UnsafePointerView.getArrayBuffer(data, length));
      const count = machine.write(
        { ...files.get(addressOf(file)), offset: Number(offset), bytes },
        (part) => real(file, data, part.length, offset) === OK ? part.length : 0,
      );
      return count === length ? OK : FULL;
    },
  },
  xTruncate: {
    parameters: ["pointer", "i64"],
    failure: IOERR_TRUNCATE,
    call(real, file, size) {
      const { node, path } = files.get(addressOf(file));
      machine.pass("truncate", path);
      machine.disk.truncate(node, Number(size));
      return real(file, size);
    },
  },
  xSync: {
    parameters: ["pointer", "i32"],
    failure: IOERR_FSYNC,
    call(_real, file) {
      const open = files.get(addressOf(file));
      machine.sync(open);
      // As the unix VFS does, with the first sync of a journal or log.
      if (open.syncsFolder) machine.disk.sync(machine.disk.find(dirname(open.path)));
      open.syncsFolder = false;
      return OK;
    },
  },
};

/** By the address of the real ones, which differ between a database and its logs. */
const methods = new Map();

const VFS_CALLS = {
  xOpen: {
    parameters: ["pointer", "pointer", "pointer", "i32", "pointer"],
    failure: CANTOPEN,
    call(real, vfs, name, file, flags, outFlags) {
      const path = pathAt(name);
      if (!path) return real(vfs, name, file, flags, outFlags);
      const slot = wordsAt(file, 1).fill(0n);
      const isNew = flags & OPEN_CREATE && machine.disk.find(path) === undefined;
      if (isNew) machine.pass("create", path);
      const status = real(vfs, name, file, flags, outFlags);
      if (status !== OK) return status;
      if (isNew) machine.disk.create(path);
      const syncsFolder = flags & OPEN_CREATE && flags & (OPEN_JOURNAL | OPEN_WAL);
      files.set(addressOf(file), { node: machine.disk.find(path), path, syncsFolder });
      if (!methods.has(slot[0])) methods.set(slot[0], derive(pointerTo(slot[0]), METHODS, FILE_CALLS));
      slot[0] = addressOf(pointerOf(methods.get(slot[0])));
      return OK;
    },
  },
  xDelete: {
    parameters: ["pointer", "pointer", "i32"],
    failure: IOERR_DELETE,
    call(real, vfs, name, syncsFolder) {
      const path = pathAt(name);
      if (!path || !machine.disk.isRemovable(path)) return real(vfs, name, syncsFolder);
      machine.pass("remove", path);
      machine.disk.remove(path);
      if (syncsFolder) machine.disk.sync(machine.disk.find(dirname(path)));
      return real(vfs, name, 0);
    },
  },
};

/** It is not made the default, which would hold for every thread of the process. */
function withVfs(library, stack) {
  const { sqlite3_vfs_find, sqlite3_vfs_register, sqlite3_vfs_unregister, sqlite3_open_v2 } = library.symbols;
  const vfs = derive(sqlite3_vfs_find(null), VFS, VFS_CALLS);
  vfs[VFS.zName] = addressOf(pointerOf(NAME));
  sqlite3_vfs_register(vfs, 0);
  stack.defer(() => sqlite3_vfs_unregister(vfs));
  const open = (path, out, flags) => sqlite3_open_v2(path, out, flags, machine ? pointerOf(NAME) : null);
  return { symbols: { ...library.symbols, sqlite3_open_v2: open }, close: () => library.close() };
}

/** Leads SQLite's writes through the machine. It must come before the first database is opened, and only once. */
export function interceptSqlite() {
  const stack = new DisposableStack();
  stack.use(replace(Deno, "dlopen", (real) => (path, symbols) => {
    if (!symbols.sqlite3_open_v2) return real(path, symbols);
    const library = real(path, {
      ...symbols,
      sqlite3_vfs_find: { parameters: ["pointer"], result: "pointer" },
      sqlite3_vfs_register: { parameters: ["buffer", "i32"], result: "i32" },
      sqlite3_vfs_unregister: { parameters: ["buffer"], result: "i32" },
    });
    return withVfs(library, stack);
  }));
  // The worker's tasks run on this thread, where the callbacks live, each in its turn.
  const modules = new Map();
  stack.use(replace(ThreadPool.prototype, "start", () => () => {}));
  // A pool that never starts never uses its shared memory, and making that would take a quarter of the time.
  const memory = new Map();
  stack.use(
    replace(globalThis, "SharedArrayBuffer", (Real) =>
      new Proxy(Real, {
        construct: (_, [size]) => memory.get(size) ?? memory.set(size, new Real(size)).get(size),
      })),
  );
  stack.use(replace(ThreadPool.prototype, "pin", () => (url) => ({
    async run(task, args) {
      if (!modules.has(url.href)) modules.set(url.href, await import(url.href));
      return await machine.later(() => modules.get(url.href)[task](...args));
    },
    signal: new AbortController().signal,
    [Symbol.dispose]() {},
  })));
  return stack;
}
