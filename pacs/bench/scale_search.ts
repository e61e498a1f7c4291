// Reads all the matches of a search in a process of its own, whose peak memory is then that of the search.
import { openArchive } from "../archive/mod.ts";
import { peakMegabytes } from "./peak_memory.ts";

const { folder, db, level } = JSON.parse(Deno.args[0]);
await using archive = await openArchive(folder, { db, readOnly: true });
const began = performance.now();
let first = 0, count = 0;
for await (const _ of archive.find({ PatientName: null, StudyDate: null }, { level })) {
  if (count++ === 0) first = performance.now() - began;
}
console.log(JSON.stringify({ first, count, all: performance.now() - began, peak: peakMegabytes() }));
