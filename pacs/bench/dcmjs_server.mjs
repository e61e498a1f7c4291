// The same work as toolkit_server.ts, with dcmjs-dimse at its best: no log, no Nagle, and no data set parsed or kept.
import { createRequire } from "node:module";
import { createServer } from "node:net";
import process from "node:process";
import { Writable } from "node:stream";

const { Dataset, Scp, constants, responses, log } = createRequire(`${process.argv[2]}/`)("dcmjs-dimse");
const { PresentationContextResult, Status } = constants;
log.setLevel("silent");

function answer(kind, request, status = Status.Success) {
  const response = responses[kind].fromRequest(request);
  response.setStatus(status);
  return response;
}

class Provider extends Scp {
  associationRequested(association) {
    for (const { context } of association.getPresentationContexts()) {
      context.setResult(PresentationContextResult.Accept, context.getTransferSyntaxUids()[0]);
    }
    this.sendAssociationAccept();
  }

  associationReleaseRequested() {
    this.sendAssociationReleaseResponse();
  }

  createStoreWritableStream() {
    return new Writable({ write: (_chunk, _encoding, done) => done() });
  }

  createDatasetFromStoreWritableStream(_stream, _context, done) {
    done(new Dataset());
  }

  cEchoRequest(request, done) {
    done(answer("CEchoResponse", request));
  }

  cStoreRequest(request, done) {
    done(answer("CStoreResponse", request));
  }

  cFindRequest(request, done) {
    const matches = Array.from({ length: 1000 }, (_, i) => {
      const match = answer("CFindResponse", request, Status.Pending);
      const keys = { PatientID: `P${i}`, PatientName: `Patient^Number${i}`, StudyInstanceUID: `2.25.${i}` };
      match.setDataset(
        new Dataset(
          { ...keys, QueryRetrieveLevel: "STUDY" },
          constants.TransferSyntax.ExplicitVRLittleEndian,
        ),
      );
      return match;
    });
    done([...matches, answer("CFindResponse", request)]);
  }
}

// Its own Server listens on every address.
const server = createServer(
  { noDelay: true },
  (socket) => new Provider(socket, {}).on("networkError", () => {}),
);
server.listen(0, "127.0.0.1", () => console.log(`port ${server.address().port}`));
