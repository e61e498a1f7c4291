import { isMainThread } from "@gantry/thread";

export function add(a: number, b: number): [number, boolean] {
  return [a + b, isMainThread];
}
