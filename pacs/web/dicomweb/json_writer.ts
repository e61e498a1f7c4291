// The slices of a series, and the rows of a search, repeat most of their elements. This writes the text that
// `stringifyDicomJson` would, without objects or long strings between, and reuses an element's text while its bytes repeat.
import { UTF_8_TERM } from "../../data/character_set.ts";
import { type DataSet, layoutOf } from "../../data/data_set.ts";
import { tagDigits } from "../../data/dictionary.ts";
import type { RawElement } from "../../data/element.ts";
import { CHARACTER_SET } from "../../data/tags.ts";
import { jsonValues, type ToJsonOptions } from "../../data/json.ts";

/** The last element that had a tag. */
interface Memory {
  element: RawElement;
  /** Up to the VR. */
  head: string;
  text: string;
  repeats: number;
  /** The text in UTF-8, once it has repeated often enough to pay for that. */
  bytes: Uint8Array | undefined;
}

/** A remembered element keeps its whole header alive. */
const MAX_REMEMBERED = 4096;
const encoder = new TextEncoder();

function isRepeat(a: RawElement, b: RawElement): boolean {
  const length = a.end - a.start;
  if (a.string !== b.string || a.rules !== b.rules || length !== b.end - b.start) return false;
  if (a.context.characterSet !== b.context.characterSet && a.rules.localized) return false;
  if (a.rules.width > 1 && a.littleEndian !== b.littleEndian) return false;
  const first = a.buffer;
  const second = b.buffer;
  for (let i = a.start, j = b.start; i < a.end; i++, j++) if (first[i] !== second[j]) return false;
  return true;
}

function headOf({ tag, vr }: RawElement): string {
  return `"${tagDigits(tag)}":{"vr":"${vr}"`;
}

function valueText(element: RawElement): string {
  const { string, vr } = element;
  // What a search gives is mostly one value that needs no trimming and no escape.
  if (
    string && element.tag !== CHARACTER_SET && vr !== "PN" && vr !== "DS" && vr !== "IS" &&
    /^[!#-[\]-~]+$/.test(string)
  ) {
    return `,"Value":["${string}"]}`;
  }
  if (element.tag === CHARACTER_SET) return element.empty ? "}" : `,"Value":["${UTF_8_TERM}"]}`;
  // Asking whether text is empty would decode it a second time.
  const values = jsonValues(element);
  return values.length === 0 && element.empty ? "}" : `,"Value":${JSON.stringify(values)}}`;
}

export class JsonWriter {
  /** How many bytes wait to be taken. */
  length = 0;
  #bytes = new Uint8Array(1 << 16);
  #memories = new Map<number, Memory>();

  take(): Uint8Array {
    const taken = this.#bytes.slice(0, this.length);
    this.length = 0;
    return taken;
  }

  put(text: string): void {
    const bytes = this.#room(3 * text.length);
    let at = this.length;
    let bits = 0;
    for (let i = 0; i < text.length; i++) bits |= bytes[at++] = text.charCodeAt(i);
    this.length = bits < 0x80
      ? at
      : this.length + encoder.encodeInto(text, bytes.subarray(this.length)).written;
  }

  /** `bulkData` must give an address, or null, for each value that is not loaded. */
  write(dataSet: DataSet, options: ToJsonOptions, path: number[] = []): void {
    const layout = layoutOf(dataSet);
    const elements = layout.sorted ? layout.elements : layout.elements.toSorted((a, b) => a.tag - b.tag);
    let last = -1;
    for (const element of elements) {
      const { tag } = element;
      if ((tag & 0xffff) === 0 || tag === last) continue;
      this.put(last < 0 ? "{" : ",");
      if (element.items || element.rules.kind === "bytes") this.#nested(element, options, [...path, tag]);
      else this.#plain(element);
      last = tag;
    }
    this.put(last < 0 ? "{}" : "}");
  }

  #room(length: number): Uint8Array {
    if (this.length + length <= this.#bytes.length) return this.#bytes;
    const larger = new Uint8Array(2 * this.length + length);
    larger.set(this.#bytes.subarray(0, this.length));
    return this.#bytes = larger;
  }

  #plain(element: RawElement): void {
    // As a small integer, which a map finds fastest.
    const key = element.tag | 0;
    let memory = this.#memories.get(key);
    if (memory && isRepeat(element, memory.element)) {
      if (++memory.repeats < 4) return this.put(memory.text);
      const bytes = memory.bytes ??= encoder.encode(memory.text);
      this.#room(bytes.length).set(bytes, this.length);
      this.length += bytes.length;
      return;
    }
    if (memory?.element.rules !== element.rules) {
      if (this.#memories.size >= MAX_REMEMBERED) this.#memories.clear();
      this.#memories.set(
        key,
        memory = { element, head: headOf(element), text: "", repeats: 0, bytes: undefined },
      );
    }
    memory.element = element;
    memory.repeats = 0;
    memory.bytes = undefined;
    this.put(memory.text = memory.head + valueText(element));
  }

  #nested(element: RawElement, options: ToJsonOptions, path: number[]): void {
    this.put(headOf(element));
    if (element.items?.length) {
      element.items.forEach((item, i) => {
        this.put(i === 0 ? ',"Value":[' : ",");
        this.write(item, options, [...path, i]);
      });
      this.put("]");
    } else if (!element.empty) {
      const uri = options.bulkData?.(element, path);
      if (uri === undefined) this.put(`,"InlineBinary":"${element.bytes().toBase64()}"`);
      else if (uri) this.put(`,"BulkDataURI":${JSON.stringify(uri)}`);
    }
    this.put("}");
  }
}
