// Prometheus's text format, version 0.0.4.

export type Labels = Record<string, string>;

/** In seconds: from a small image on a fast disk to a large study on a slow line. */
const BUCKETS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60];

function line(name: string, labels: Labels, value: number): string {
  const pairs = Object.entries(labels).map(([key, text]) =>
    `${key}="${text.replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n")}"`
  );
  return `${name}${pairs.length ? `{${pairs}}` : ""} ${value}\n`;
}

function heading(name: string, type: string, help: string): string {
  return `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n`;
}

/** A counter if its name ends in `_total`, and else a gauge. */
export function family(name: string, help: string, samples: number | [Labels, number][]): string {
  const lines = typeof samples === "number"
    ? [line(name, {}, samples)]
    : samples.map((one) => line(name, ...one));
  return heading(name, name.endsWith("_total") ? "counter" : "gauge", help) + lines.join("");
}

/** Counts and times by labels, whose values must come from a small set. */
export class Histogram {
  #series = new Map<string, { labels: Labels; counts: number[]; sum: number }>();

  observe(labels: Labels, seconds: number): void {
    const key = Object.values(labels).join();
    let series = this.#series.get(key);
    if (!series) {
      this.#series.set(key, series = { labels, counts: Array(BUCKETS.length + 1).fill(0), sum: 0 });
    }
    let bucket = 0;
    while (seconds > BUCKETS[bucket]) bucket++;
    series.counts[bucket]++;
    series.sum += seconds;
  }

  format(name: string, help: string): string {
    let text = heading(name, "histogram", help);
    for (const { labels, counts, sum } of this.#series.values()) {
      let total = 0;
      for (const [i, count] of counts.entries()) {
        text += line(`${name}_bucket`, { ...labels, le: `${BUCKETS[i] ?? "+Inf"}` }, total += count);
      }
      text += line(`${name}_sum`, labels, sum) + line(`${name}_count`, labels, total);
    }
    return text;
  }
}
