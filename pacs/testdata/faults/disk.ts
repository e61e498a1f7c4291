import { Buffer } from "node:buffer";
import { basename, dirname } from "node:path";

// What a disk has been told, as a list of changes. Each notes from which moment on it would survive a power cut, so
// one run holds every state that a crash could have left. A moment is a position in the list. Files and folders are
// numbered nodes, because a sync belongs to the node and not to its name.

const ROOT = 0;
const SECTOR = 512;
/** Up to so many changes that are in doubt, a power cut tries every combination. */
const FEW = 3;
const SAMPLES = 4;

/** Numbers from 0 up to 1, the same for the same seed. */
export function seeded(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1);
  return () => {
    state = state + 0x9e3779b9 | 0;
    const mixed = Math.imul(state ^ state >>> 16, 0x21f0aaad);
    return (Math.imul(mixed ^ mixed >>> 15, 0x735a2d97) >>> 0) / 2 ** 32;
  };
}

/** A write of which only some sectors arrived. The file may have grown even so. */
function tear(change, random) {
  if (!change.bytes) return random() < 0.5 ? [change] : [];
  const { offset, bytes } = change, pieces = [];
  const share = [0, 0.5, 1, 1][Math.floor(random() * 4)];
  for (let at = 0, end; at < bytes.length; at = end) {
    end = Math.min(at + SECTOR - (offset + at) % SECTOR, bytes.length);
    if (random() < share) pieces.push({ ...change, offset: offset + at, bytes: bytes.subarray(at, end) });
  }
  if (random() < 0.5) pieces.push({ ...change, offset: offset + bytes.length, bytes: new Uint8Array() });
  return pieces;
}

function contentOf(changes = []) {
  const endOf = ({ size, offset, bytes }) => size ?? offset + bytes.length;
  const content = Buffer.alloc(changes.reduce((most, change) => Math.max(most, endOf(change)), 0));
  let length = 0;
  for (const change of changes) {
    if (change.bytes) content.set(change.bytes, change.offset);
    else content.fill(0, change.size);
    length = change.size ?? Math.max(length, endOf(change));
  }
  return content.subarray(0, length);
}

export class Disk {
  #changes = [];
  /** By folder, the nodes under their names, as a program sees them. */
  #folders = new Map([[ROOT, new Map()]]);

  /** A disk on which these changes were made. */
  constructor(changes = []) {
    for (const change of changes) this.#add(change);
  }

  get now() {
    return this.#changes.length;
  }

  /** The node at a path from the disk's top, if there is one. */
  find(path) {
    return path === "." ? ROOT : this.#folders.get(this.find(dirname(path)))?.get(basename(path));
  }

  /** Whether it is a file, or an empty folder. */
  isRemovable(path) {
    const node = this.find(path);
    return node !== undefined && !this.#folders.get(node)?.size;
  }

  create(path, { isFolder = false } = {}) {
    const node = crypto.randomUUID(), to = this.#place(path);
    this.#add({ node, isFolder, to, awaits: [to.folder] });
  }

  rename(oldPath, newPath) {
    const from = this.#place(oldPath), to = this.#place(newPath);
    this.#add({ node: this.find(oldPath), from, to, awaits: [from.folder, to.folder] });
  }

  remove(path) {
    const from = this.#place(path);
    this.#add({ node: this.find(path), from, awaits: [from.folder] });
  }

  write(node, offset, bytes) {
    this.#add({ node, offset, bytes: new Uint8Array(bytes), awaits: [node] });
  }

  truncate(node, size) {
    this.#add({ node, size, awaits: [node] });
  }

  /** Covers what was changed before it `began`. */
  sync(node, began = this.now) {
    this.#add({ awaits: [] });
    for (const change of this.#changes.slice(0, began)) {
      if (change.awaits.includes(node) && !change.droppedAt) change.syncedAt[node] ??= this.now;
    }
  }

  /** Linux marks the pages clean: they can still be read, and no later sync writes them. */
  failSync(node) {
    if (this.#folders.has(node)) return;
    this.#add({ awaits: [] });
    for (const change of this.#changes) if (change.awaits.includes(node)) change.droppedAt ??= this.now;
  }

  /** With all that was written safe. */
  settled() {
    const disk = new Disk();
    for (const [path, bytes] of this.contents()) {
      disk.create(path, { isFolder: !bytes });
      if (bytes) disk.write(disk.find(path), 0, bytes);
    }
    for (const change of disk.#changes) change.awaits = [];
    return disk;
  }

  /** After the process was killed at a moment: all is still there, and no safer than it was. */
  afterKill(moment = this.now) {
    return new Disk(
      this.#changes.slice(0, moment).map((change) => ({
        ...change,
        syncedAt: Object.fromEntries(Object.entries(change.syncedAt).filter(([, at]) => at <= moment)),
        droppedAt: change.droppedAt <= moment ? change.droppedAt : undefined,
      })),
    );
  }

  /**
   * What a power cut at a moment may leave. The first has lost all that it can, and the last has torn writes. Two
   * with the same `key` are the same.
   */
  powerCuts(moment, random) {
    const changes = this.#changes.slice(0, moment).filter(({ node }) => node);
    const isSafe = ({ awaits, syncedAt }) => awaits.every((node) => syncedAt[node] <= moment);
    // Each change of a name is in doubt by itself, and the data of a file as a whole.
    const unitOf = (change) => change.from || change.to ? change : change.node;
    const units = [...new Set(changes.filter((change) => !isSafe(change)).map(unitOf))];
    const choices = units.length <= FEW
      ? Array.from({ length: 2 ** units.length }, (_, bits) => units.filter((_, i) => bits >> i & 1))
      : [[], units, ...Array.from({ length: SAMPLES }, () => units.filter(() => random() < 0.5))];
    const outcome = (key, kept) => ({
      key,
      disk: () => new Disk(kept.map((change) => ({ ...change, awaits: [], syncedAt: {} }))),
    });
    const outcomes = choices.map((chosen) => {
      const kept = changes.filter((change) => isSafe(change) || chosen.includes(unitOf(change)));
      return outcome(kept.map((change) => change.at).join(), kept);
    });
    if (units.some((unit) => typeof unit === "string")) {
      const kept = changes.flatMap((one) => isSafe(one) || unitOf(one) === one ? [one] : tear(one, random));
      outcomes.push(outcome(`torn ${moment}`, kept));
    }
    return outcomes;
  }

  /** By path, parents first: a file's bytes, or null for a folder. */
  contents() {
    const data = Map.groupBy(this.#changes.filter(({ from, to }) => !from && !to), ({ node }) => node);
    const found = new Map();
    const walk = (folder, prefix) => {
      for (const [name, node] of this.#folders.get(folder)) {
        found.set(prefix + name, this.#folders.has(node) ? null : contentOf(data.get(node)));
        if (this.#folders.has(node)) walk(node, `${prefix}${name}/`);
      }
    };
    walk(ROOT, "");
    return found;
  }

  #place(path) {
    return { folder: this.find(dirname(path)), name: basename(path) };
  }

  #add(change) {
    const { node, isFolder, from, to } = change;
    this.#changes.push({ syncedAt: {}, ...change, at: this.now });
    if (isFolder) this.#folders.set(node, new Map());
    // After a power cut, the folder may never have been made.
    const source = this.#folders.get(from?.folder);
    if (source && source.get(from.name) === node) source.delete(from.name);
    if (to) this.#folders.get(to.folder)?.set(to.name, node);
  }
}
