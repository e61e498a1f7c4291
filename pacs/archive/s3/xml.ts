// S3's answers are flat, with no CDATA and no element inside one of the same name, so they need no parser.

const ENTITIES: Record<string, string> = { amp: "&", lt: "<", gt: ">", quot: '"', apos: "'" };

/** The markup inside each whole element of a name. */
export function elements(xml: string, name: string): string[] {
  const pattern = new RegExp(`<${name}(?:\\s[^>]*)?(?:/>|>(.*?)</${name}>)`, "gs");
  return Array.from(xml.matchAll(pattern), (match) => match[1] ?? "");
}

/** The text of the first element of a name; empty if there is none. */
export function textOf(xml: string, name: string): string {
  return (elements(xml, name)[0] ?? "").replace(
    /&(?:#(x[\da-f]{1,5}|\d{1,6})|(\w+));/gi,
    (whole, code, entity) => code ? String.fromCodePoint(Number(`0${code}`)) : ENTITIES[entity] ?? whole,
  );
}

export function element(name: string, text: string | number): string {
  return `<${name}>${String(text).replace(/[&<>\r\n]/g, (c) => `&#${c.charCodeAt(0)};`)}</${name}>`;
}
