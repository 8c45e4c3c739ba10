/** Working the device while the guest runs: a line to a Unix socket, and a line back. */

import { once } from "node:events";
import { statSync } from "node:fs";
import { createServer, type Socket } from "node:net";
import { dirname, resolve } from "node:path";
import type { Gvnic } from "../../dev/gvnic/gvnic";
import { errorCode, fileError, UsageError } from "../bin/errors";
import { removeOnDeath } from "./janitor";

/** sun_path holds no more, and Node would cut a longer path short. */
const MAX_PATH_BYTES = 107;
const MAX_LINE = 4096;
const COMMANDS = "fault set NAME [KEY=VALUE ...], fault clear [NAME], link up, link down, reset, stats or status";

/** Sets `NAME KEY=VALUE ...`, with spaces or commas between. Throws a RangeError that says what is wrong. */
export function setFault(device: Gvnic, text: string): void {
  const [name, ...words] = text.trim().split(/[\s,]+/);
  const params = words.map((word): [string, string] => {
    const [, key, value] = /^([^=]+)=(.*)$/.exec(word) ?? [];
    if (key === undefined) throw new RangeError(`${name}: write a parameter as KEY=VALUE, not "${word}"`);
    return [key, value];
  });
  device.faults.set(name, Object.fromEntries(params));
}

function status(device: Gvnic): string {
  const { format, queues } = device.inspect();
  const { linkUp, counters, faults } = device;
  return JSON.stringify({ format, linkUp, queues: queues.map(({ name }) => name), counters, fired: faults.fired() });
}

/** The words are those of the console's gvnic command. */
function perform(device: Gvnic, line: string): string {
  const words = line.trim().split(/\s+/);
  const command = words.join(" ");
  const fault = words.slice(2).join(" ");
  if (command === "status") return status(device);
  if (command.startsWith("fault set ")) setFault(device, fault);
  else if (words[0] === "fault" && words[1] === "clear") device.faults.clear(fault || undefined);
  else if (command === "link up" || command === "link down") device.setLink(words[1] === "up");
  else if (command === "reset") device.requestReset();
  else if (command === "stats") device.requestStats();
  else throw new RangeError(`unknown command ${JSON.stringify(command)}: use ${COMMANDS}`);
  return "ok";
}

function converse(device: Gvnic, socket: Socket): void {
  const answer = (line: string): void => {
    try {
      if (line.trim() !== "") socket.write(`${perform(device, line)}\n`);
    } catch (error) {
      if (!(error instanceof RangeError)) throw error;
      socket.write(`error: ${error.message}\n`);
    }
  };
  let partial = "";
  socket.setEncoding("utf8").on("data", (text: string) => {
    if (socket.writableEnded) return;
    const lines = (partial + text).split("\n");
    partial = lines.pop() ?? "";
    lines.forEach(answer);
    if (partial.length > MAX_LINE) socket.end(`error: a line holds at most ${MAX_LINE} characters\n`);
  });
  socket.on("end", () => {
    if (socket.writableEnded) return;
    answer(partial);
    socket.end();
  });
  // A client that leaves early harms nobody.
  socket.on("error", () => {});
}

/** Listens at `path`, for this user alone. The function returned stops that, and removes the socket. */
export async function serveControl(device: Gvnic, path: string): Promise<() => void> {
  if (path === "" || Buffer.byteLength(path) > MAX_PATH_BYTES) {
    throw new UsageError(`the control socket's path must have 1 to ${MAX_PATH_BYTES} bytes`);
  }
  try {
    // Node reports a missing folder as a lack of permission.
    statSync(dirname(path));
  } catch (error) {
    throw fileError("listen at", path, error);
  }
  const clients = new Set<Socket>();
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    clients.add(socket.on("close", () => clients.delete(socket)));
    converse(device, socket);
  });
  const umask = process.umask(0o177);
  // Node would take a path that is all digits for a TCP port.
  server.listen({ path: Number.isNaN(Number(path)) ? path : `./${path}` });
  process.umask(umask);
  await once(server, "listening").catch((error: unknown) => {
    throw errorCode(error) === "EADDRINUSE"
      ? new UsageError(`cannot listen at ${path}: it already exists`)
      : fileError("listen at", path, error);
  });

  const dismissJanitor = removeOnDeath(resolve(path));
  return () => {
    if (!server.listening) return;
    server.close();
    for (const socket of clients) socket.destroy();
    dismissJanitor();
  };
}
