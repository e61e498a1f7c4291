import { machine } from "./machine.ts";

/** Sets a property until the result is disposed. */
export function replace(object, name, make) {
  const before = Object.getOwnPropertyDescriptor(object, name);
  Object.defineProperty(object, name, { configurable: true, writable: true, value: make(object[name]) });
  return {
    [Symbol.dispose]: () => before ? Object.defineProperty(object, name, before) : delete object[name],
  };
}

function watchFile(file, path) {
  const host = machine, { disk } = host, node = disk.find(path);
  const [write, truncate] = [file.writeSync.bind(file), file.truncateSync.bind(file)];
  const sync = (began = disk.now) => host.sync({ node, path, began });
  const syncLater = (began = disk.now) => host.later(() => sync(began));
  Object.assign(file, {
    writeSync: (bytes) =>
      host.write({ node, path, bytes, offset: file.seekSync(0, Deno.SeekMode.Current) }, write),
    truncateSync(size = 0) {
      host.pass("truncate", path);
      truncate(size);
      disk.truncate(node, size);
    },
    syncSync: sync,
    syncDataSync: sync,
    sync: syncLater,
    syncData: syncLater,
  });
  for (const name of ["write", "truncate", "read", "seek", "stat", "tryLock"]) {
    file[name] = (...args) => host.later(() => file[`${name}Sync`](...args));
  }
  return file;
}

/** Each is given the real call, and the path from the top of the disk. One that is bound to fail is no point. */
const CALLS = {
  open(perform, path, options = {}) {
    const isNew = machine.disk.find(path) === undefined && (options.create || options.createNew);
    if (isNew) machine.pass("create", path);
    const file = perform();
    if (isNew) machine.disk.create(path);
    watchFile(file, path);
    if (options.truncate) file.truncateSync();
    return file;
  },
  mkdir(perform, path) {
    if (machine.disk.find(path) !== undefined) return perform();
    machine.pass("mkdir", path);
    perform();
    machine.disk.create(path, { isFolder: true });
  },
  rename(perform, path, to) {
    if (machine.disk.find(path) === undefined) return perform();
    machine.pass("rename", path);
    perform();
    machine.disk.rename(path, machine.pathOf(to));
  },
  remove(perform, path) {
    if (!machine.disk.isRemovable(path)) return perform();
    machine.pass("remove", path);
    perform();
    machine.disk.remove(path);
  },
  stat: (perform) => perform(),
  lstat: (perform) => perform(),
  readTextFile: (perform) => perform(),
  readFile: (perform) => perform(),
};

/** Leads Deno's file calls and intervals through the machine. */
export function interceptFileCalls() {
  const stack = new DisposableStack();
  for (const [name, call] of Object.entries(CALLS)) {
    stack.use(replace(Deno, `${name}Sync`, (real) => (path, ...rest) => {
      const inner = machine?.pathOf(path);
      return inner ? call(() => real(path, ...rest), inner, ...rest) : real(path, ...rest);
    }));
    stack.use(replace(Deno, name, (real) => (...args) => {
      return machine?.pathOf(args[0]) ? machine.later(() => Deno[`${name}Sync`](...args)) : real(...args);
    }));
  }
  stack.use(replace(Deno, "readDir", (real) =>
    async function* (path) {
      if (!machine?.pathOf(path)) return yield* real(path);
      yield* await machine.later(() => [...Deno.readDirSync(path)].sort((a, b) => a.name < b.name ? -1 : 1));
    }));
  stack.use(replace(globalThis, "setInterval", (real) => (callback, ...rest) => {
    if (!machine) return real(callback, ...rest);
    const timer = real(() => {}, 2 ** 30);
    machine.intervals.set(timer, callback);
    return timer;
  }));
  stack.use(replace(globalThis, "clearInterval", (real) => (timer) => {
    machine?.intervals.delete(timer);
    real(timer);
  }));
  return stack;
}
