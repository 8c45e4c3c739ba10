/** The device's trace, written as it happens, so that `tail -f` follows it and a crash loses none. */

import { closeSync, openSync, writeFileSync } from "node:fs";
import type { Gvnic } from "../../dev/gvnic/gvnic";
import { formatTraceEvent } from "../../dev/gvnic/trace";
import { fileError } from "../bin/errors";

/** The function returned ends the trace. */
export function traceToFile(device: Gvnic, path: string): () => void {
  const attempt = <T>(action: () => T): T => {
    try {
      return action();
    } catch (error) {
      throw fileError("write", path, error);
    }
  };
  const fd = attempt(() => openSync(path, "w"));

  // One write for each turn of the event loop.
  let unwritten = "";
  const flush = (): void => {
    const text = unwritten;
    unwritten = "";
    if (text !== "") attempt(() => writeFileSync(fd, text));
  };
  const stopListening = device.onTrace((event) => {
    if (unwritten === "") setImmediate(flush);
    unwritten += `${formatTraceEvent(event)}\n`;
  });
  return () => {
    stopListening();
    flush();
    closeSync(fd);
  };
}
