import { join } from "node:path";
import { writeDicom } from "../data/part10.ts";
import { sampleStudy } from "../data/sample_study.ts";
import { saveFile } from "../files/save.ts";
import { wholeNumber } from "../server/checks.ts";
import { count, progress, report } from "./output.ts";

export async function sample(folder: string, flags: { slices: string; json?: boolean }): Promise<void> {
  const slices = wholeNumber(1, 10_000)(flags.slices, "--slices");
  let studyInstanceUid = "", written = 0;
  for (const slice of sampleStudy({ slices })) {
    studyInstanceUid = slice.text("StudyInstanceUID");
    // Named by UID, so that no file of the user's is ever replaced.
    await saveFile(
      join(folder, `${String(++written).padStart(4, "0")}-${slice.text("SOPInstanceUID")}.dcm`),
      [writeDicom(slice)],
    );
    progress(`Wrote ${written} of ${slices}`);
  }
  report(flags, {
    data: { folder, slices, studyInstanceUid },
    words: `Wrote a synthetic CT study of ${count(slices, "slice")} to ${folder}.`,
  });
}
