// A sender that costs next to nothing, so that the server is what is measured: each message is encoded once,
// and only its UIDs are changed in place.
import { connect, type Connection, FrameReader } from "@gantry/net";
import { decodePdu, encodePdu } from "../association/mod.ts";
import { FragmentWriter } from "../association/fragment_writer.ts";
import { concat, decodeLatin1, encodeLatin1 } from "../data/bytes.ts";
import { type DataSet, encodeDataSet, SopClass, TransferSyntax } from "../data/mod.ts";
import { type Command, decodeCommand, encodeCommand, Field, RESPONSE } from "../dimse/command.ts";

const transferSyntax = TransferSyntax.ExplicitVRLittleEndian;
/** The most that DCMTK sends or takes. */
const MAX_PDU_LENGTH = 131_072;
const COUNTER_DIGITS = 12;
const placeholder = (kind: number) => `2.25.${kind}${"0".repeat(COUNTER_DIGITS)}`;
const UID_KEYS = ["StudyInstanceUID", "SeriesInstanceUID", "SOPInstanceUID"] as const;
const CLASSES = [
  SopClass.CTImageStorage,
  SopClass.StudyRootQueryRetrieveInformationModelFind,
  SopClass.StudyRootQueryRetrieveInformationModelGet,
  SopClass.Verification,
];

export function studyUid(study: number): string {
  return `2.25.1${String(study).padStart(COUNTER_DIGITS, "0")}`;
}

export class LoadClient implements AsyncDisposable {
  #reader: FrameReader;
  #frames: Uint8Array[] = [];

  private constructor(readonly connection: Connection) {
    this.#reader = new FrameReader(connection, { lengthOffset: 2, includeHeader: true });
  }

  static async open(port: number): Promise<LoadClient> {
    const client = new LoadClient(await connect({ port }));
    await client.connection.write(encodePdu({
      type: "A-ASSOCIATE-RQ",
      calledAeTitle: "ARCHIVE",
      callingAeTitle: "LOAD",
      contexts: CLASSES.map((abstractSyntax, i) => ({
        id: 2 * i + 1,
        abstractSyntax,
        transferSyntaxes: [transferSyntax],
      })),
      roles: [{ sopClassUid: SopClass.CTImageStorage, scu: true, scp: true }],
      maxPduLength: MAX_PDU_LENGTH,
      implementationClassUid: "2.25.1",
    }));
    const answer = decodePdu(await client.#frame());
    if (answer.type !== "A-ASSOCIATE-AC") throw new Error(`The server answered ${answer.type}`);
    return client;
  }

  /** Gives a function that stores the image anew each time, under the given numbers. */
  async storer(image: DataSet): Promise<(ids: { study: number; instance: number }) => Promise<void>> {
    UID_KEYS.forEach((keyword, i) => image.set(keyword, placeholder(i + 1)));
    const bytes = await pack(
      { field: Field.store, sopClassUid: CLASSES[0], sopInstanceUid: placeholder(3) },
      image,
    );
    const start = decodeLatin1(bytes.subarray(0, 8192));
    const places = [...start.matchAll(/2\.25\.([123])0{12}/g)].map((match) => ({
      kind: match[1],
      at: match.index + 6,
    }));
    return async ({ study, instance }) => {
      for (const { kind, at } of places) {
        bytes.set(encodeLatin1(String(kind === "3" ? instance : study).padStart(COUNTER_DIGITS, "0")), at);
      }
      await this.connection.write(bytes);
      await this.#final();
    };
  }

  /** Sends a C-FIND, C-GET or C-ECHO, and counts the data sets that come back. */
  async ask(service: "find" | "get" | "echo", identifier?: DataSet): Promise<number> {
    const sopClassUid = CLASSES[{ find: 1, get: 2, echo: 3 }[service]];
    await this.connection.write(await pack({ field: Field[service], sopClassUid }, identifier));
    return await this.#final();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.connection.write(encodePdu({ type: "A-RELEASE-RQ" }));
    await this.#frame();
    this.connection.close();
  }

  async #frame(): Promise<Uint8Array> {
    if (this.#frames.length === 0) {
      // Nothing of an answer is kept, and new memory for each would cost more than the server's work.
      this.#reader.recycle();
      this.#frames = (await this.#reader.read())?.reverse() ?? [];
    }
    if (this.#frames.length === 0) throw new Error("The server closed the connection");
    return this.#frames.pop()!;
  }

  async #final(): Promise<number> {
    let dataSets = 0, command: Command | undefined, previous = "";
    for (;;) {
      const pdu = decodePdu(await this.#frame());
      if (pdu.type !== "P-DATA-TF") throw new Error(`The server sent ${pdu.type}`);
      for (const value of pdu.values) {
        if (value.command) {
          // The pending responses of a find are all the same.
          const text = decodeLatin1(value.data);
          if (text !== previous) command = decodeCommand(value.data).command;
          previous = text;
          if (!(command!.field & RESPONSE) || command!.status! >> 8 === 0xff) continue;
          if (command!.status !== 0) {
            throw new Error(`The server answered with the status ${command!.status!.toString(16)}`);
          }
          return dataSets;
        }
        if (!value.last) continue;
        dataSets++;
        if (command!.field !== Field.store) continue;
        const { sopClassUid, sopInstanceUid, messageId } = command!;
        await this.connection.write(
          await pack({
            field: Field.store | RESPONSE,
            sopClassUid,
            sopInstanceUid,
            respondsTo: messageId,
            status: 0,
          }),
        );
      }
    }
  }
}

async function pack(command: Command, dataSet?: DataSet): Promise<Uint8Array> {
  const parts: Uint8Array[] = [];
  const contextId = 2 * CLASSES.findIndex((uid) => uid === command.sopClassUid) + 1;
  const writer = new FragmentWriter((pdus) => Promise.resolve(void parts.push(pdus)), MAX_PDU_LENGTH);
  const request = command.field & RESPONSE
    ? {}
    : { messageId: 1, priority: command.field === Field.echo ? undefined : 0 };
  writer.add(encodeCommand({ ...command, ...request }, { hasDataSet: dataSet !== undefined }), {
    contextId,
    command: true,
  });
  if (dataSet) writer.add(encodeDataSet(dataSet, { transferSyntax }), { contextId, command: false });
  await writer.flush();
  return concat(parts);
}
