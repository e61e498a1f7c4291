/**
 * Where the files live. A key is a relative path with `/`, made by the archive and never from what a peer sent.
 * Every method fails with an ArchiveError.
 */
export interface BlobStore {
  /** Starts a blob under a temporary key. */
  create(key: string): Promise<BlobWriter>;
  /** Reads a blob or a part of it. A missing or short one is `DAMAGED`. */
  read(key: string, range?: { offset: number; length?: number }): AsyncIterable<Uint8Array>;
  /** The names directly under a prefix, in any order. */
  list(prefix: string): Promise<string[]>;
  /** Makes a blob durable that an interrupted `commit` left behind; with `rewrite`, even one whose sync has failed. */
  sync(key: string, options?: { rewrite?: boolean }): Promise<void>;
  /** Durably, in place of anything at `to`. */
  move(from: string, to: string): Promise<void>;
  /** A missing blob is no error. */
  remove(key: string): Promise<void>;
  /** The same for many, and durably. One that cannot be removed does not keep the others. */
  purge(keys: readonly string[]): Promise<void>;
  /** Makes the removals and moves under a prefix durable, in a store where they are not so at once. */
  flush?(prefix: string): Promise<void>;
  /** Removes the folder of a prefix if it is empty, in a store that has folders. It never fails. */
  tidy?(prefix: string): Promise<void>;
  /** Fails if the store has gone from its place, for one that would then look empty. */
  checkMounted?(): Promise<void>;
}

/**
 * Disposal removes what is under the temporary key. It never touches the final key, even after a `commit` that
 * failed: by then another node may have taken the blob in.
 */
export interface BlobWriter extends AsyncDisposable {
  /** Takes a chunk. It gives a promise only when the caller has to wait. */
  write(chunk: Uint8Array): Promise<void> | undefined;
  /** Gives the blob its final key. Once this resolves, the blob survives a power cut. */
  commit(key: string): Promise<void>;
}
