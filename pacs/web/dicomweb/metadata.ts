import { tagDigits } from "../../data/dictionary.ts";
import { PIXEL_DATA } from "../../data/tags.ts";
import type { Exchange } from "../exchange.ts";
import { notModified } from "../http/reply.ts";
import { entityTag, instancesOf } from "../resource.ts";
import { type Entry, listReply, listType } from "./data_set_reply.ts";
import { linker } from "./links.ts";

const UIDS = [
  ["StudyInstanceUID", "studyInstanceUid"],
  ["SeriesInstanceUID", "seriesInstanceUid"],
  ["SOPInstanceUID", "sopInstanceUid"],
] as const;

/** Every attribute of each instance, with addresses in place of bulk data (PS3.18 10.4.1.1.2). */
export async function retrieveMetadata(exchange: Exchange): Promise<Response> {
  const type = listType(exchange);
  const link = linker(exchange);
  const instances = await instancesOf(exchange);
  const etag = `W/${entityTag(instances, [type, link(instances[0])])}`;

  async function* entries(): AsyncGenerator<Entry> {
    for await (const { instance, dataSet } of exchange.service.archive.metadata(instances)) {
      // A viewer builds addresses from these, so a file that lacks one gets the index's stand-in.
      for (const [keyword, field] of UIDS) if (!dataSet.text(keyword)) dataSet.set(keyword, instance[field]);
      yield {
        dataSet: dataSet.set("AvailableTransferSyntaxUID", instance.transferSyntax),
        bulkData: (element, path) =>
          element.skipped || element.fragments || (element.tag === PIXEL_DATA && path.length === 1)
            ? `${link(instance)}/bulkdata/${path.map((step, i) => i % 2 ? step : tagDigits(step)).join("/")}`
            : undefined,
      };
    }
  }
  return notModified(exchange, etag) ?? await listReply(exchange, entries(), { type, headers: { etag } });
}
