import type { Element } from "../data/element.ts";
import { printable } from "./output.ts";

/** A value on one line, with a sequence's items in braces. */
export function textOf(element: Element | undefined): string {
  return element?.items?.map((item) => `{${[...item].map(textOf).join(", ")}}`).join(" ") ??
    element?.text() ?? "";
}

export function table(rows: string[][]): string {
  const shown = rows.map((row) => row.map(printable));
  const widths = rows[0].map((_, i) => shown.reduce((widest, row) => Math.max(widest, row[i].length), 0));
  return shown.map((row) => row.map((text, i) => text.padEnd(widths[i])).join("  ").trimEnd()).join("\n");
}
