// What the benchmarks of DICOM networking ask of a server. Each checks the answers, and gives a rate a second.
import { type DataSet, sampleStudy } from "../data/mod.ts";
import { LoadClient } from "./load_client.ts";

export interface Load {
  /** Of a square image of 16 bits. */
  side: number;
  associations: number;
  count: number;
  newStudies?: boolean;
}

export const LARGE = 512;
export const SMALL = 60;
/** Each round's UIDs are numbered from a multiple of this. */
export const ROUND_SIZE = 100_000;

export function image(side: number): DataSet {
  const [slice] = sampleStudy({ slices: 1 });
  return slice.set("Rows", side).set("Columns", side).set(
    "PixelData",
    slice.get("PixelData")!.subarray(0, side * side * 2),
  );
}

/** Runs `count` steps on as many lanes as there are. */
export async function rate(lanes: ((step: number) => Promise<unknown>)[], count: number): Promise<number> {
  const start = performance.now();
  let next = 0;
  await Promise.all(lanes.map(async (lane) => {
    while (next < count) await lane(next++);
  }));
  return count / (performance.now() - start) * 1000;
}

export function check(what: string, actual: number, wanted: number): void {
  if (actual !== wanted) {
    throw new Error(`The server gave ${actual} ${what}, and should have given ${wanted}`);
  }
}

/** Every image must be answered with Success. */
export async function send(
  port: number,
  round: number,
  { side, associations, count, newStudies }: Load,
): Promise<number> {
  await using stack = new AsyncDisposableStack();
  const base = round * ROUND_SIZE;
  const lanes = [];
  const dataSet = image(side).set("AccessionNumber", `R${round}`).set("PatientID", `P${round}`);
  for (let i = 0; i < associations; i++) {
    const store = await stack.use(await LoadClient.open(port)).storer(dataSet);
    lanes.push((step: number) => store({ study: base + (newStudies ? step : 0), instance: base + step }));
  }
  return await rate(lanes, count);
}

export async function ask(
  port: number,
  { service, keys, answers, repeats }: {
    service: "find" | "get";
    keys: DataSet;
    answers: number;
    repeats: number;
  },
): Promise<number> {
  await using client = await LoadClient.open(port);
  return await rate([async () => check("data sets", await client.ask(service, keys), answers)], repeats) *
    answers;
}

/** Ten to an association, whose making is not timed: dcmjs-dimse slows down with each echo on one. */
export async function echoes(port: number): Promise<number> {
  const times = 100;
  let seconds = 0;
  for (let i = 0; i < times; i++) {
    await using client = await LoadClient.open(port);
    seconds += 1 / await rate([() => client.ask("echo")], 10);
  }
  return times / seconds;
}

/** Each connects, negotiates four contexts and releases. */
export function associations(port: number): Promise<number> {
  return rate([async () => await (await LoadClient.open(port))[Symbol.asyncDispose]()], 50);
}
