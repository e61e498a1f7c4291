import { noteStatus } from "./api.js";
import { first, number, text } from "./dicom.js";

const CANNOT_UNDERSTAND = 0xc000;

/** Reads the Store Instances Response Module (PS3.18 I.1) of one file. */
function outcome({ status, response }) {
  const stored = first(response, "ReferencedSOPSequence");
  if (number(stored, "WarningReason")) {
    return { problem: text(stored, "ErrorComment") || "It was stored with a warning." };
  }
  if (stored) {
    return {
      study: decodeURIComponent(/.*\/studies\/([^/?]+)/.exec(text(stored, "RetrieveURL"))?.[1] ?? ""),
    };
  }
  const unnamed = first(response, "OtherFailuresSequence");
  if (number(unnamed, "FailureReason") === CANNOT_UNDERSTAND) {
    return { problem: "It is not a DICOM file, or its start is damaged." };
  }
  const comment = text(first(response, "FailedSOPSequence") ?? unnamed, "ErrorComment");
  return { problem: comment || (response?.error ?? `The archive refused it with status ${status}.`) };
}

/** Stores one file, and gives `{ study }` or `{ problem }`. Of the ways to send, only XHR reports progress. */
export function stow(file, { signal, onProgress }) {
  if (/\.zip$/i.test(file.name)) return Promise.resolve({ problem: "Unpack it, and upload its folder." });
  if (/\.wl$/i.test(file.name)) return Promise.resolve({ problem: "Import it under Worklist." });
  return new Promise((resolve) => {
    const request = new XMLHttpRequest(), abort = () => request.abort();
    request.open("POST", "dicom-web/studies");
    request.setRequestHeader("content-type", "application/dicom");
    request.setRequestHeader("accept", "application/dicom+json");
    request.setRequestHeader("x-requested-with", "page");
    request.responseType = "json";
    request.upload.onprogress = ({ loaded }) => onProgress(loaded);
    request.onloadend = () => {
      signal.removeEventListener("abort", abort);
      noteStatus(request.status);
      resolve(
        request.status
          ? outcome(request)
          : { problem: "The archive does not answer, or the file cannot be read." },
      );
    };
    signal.addEventListener("abort", abort);
    request.send(file);
  });
}
