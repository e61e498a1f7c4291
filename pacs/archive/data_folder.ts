import { join } from "node:path";
import { ArchiveError, storageError } from "./errors.ts";
import { makeFolder, syncFolder } from "./folder_sync.ts";
import { checkFormatText, FORMAT } from "./identity.ts";

/** Whether the folder holds an archive. One of a newer format is refused. */
export async function checkFormat(folder: string): Promise<boolean> {
  const text = await Deno.readTextFile(join(folder, "format")).catch((cause) => {
    if (cause instanceof Deno.errors.NotFound) return "";
    throw storageError(`open the archive in ${folder}`, cause);
  });
  return checkFormatText(text, folder);
}

/** Makes the folder if need be, and locks it. The system drops the lock when the process ends, however it ends. */
export async function claimFolder(folder: string): Promise<Disposable> {
  try {
    await makeFolder(folder);
    using stack = new DisposableStack();
    const lock = stack.use(await Deno.open(join(folder, "lock"), { create: true, write: true, mode: 0o600 }));
    if (!await lock.tryLock(true)) {
      throw new ArchiveError(
        "IN_USE",
        `Cannot open the archive in ${folder}: another Gantry process is using it`,
      );
    }
    if (!await checkFormat(folder)) {
      using file = await Deno.open(join(folder, "format"), { create: true, write: true, mode: 0o600 });
      await file.write(new TextEncoder().encode(`${FORMAT}\n`));
      await file.syncData();
      await syncFolder(folder);
    }
    return stack.move();
  } catch (cause) {
    throw storageError(`open the archive in ${folder}`, cause);
  }
}
