/** Stands in for QEMU. It prints its pid, and then does what `-act` says. */

import { readSync, writeSync } from "node:fs";
import * as protocol from "./protocol";

const args = process.argv.slice(2);
const act = args[args.indexOf("-act") + 1];
const print = (text: unknown) => writeSync(1, `${text}\n`);
const bigEndian = (value: number) => Buffer.from(Uint32Array.of(value).buffer).readUInt32BE();

function ask(message: Buffer) {
  writeSync(3, message);
  readSync(3, Buffer.alloc(protocol.ANSWER_BYTES));
}

/** DESCRIBE_DEVICE, through an admin queue at 4 GiB that lies 3 GiB into the file. */
function describeDevice() {
  const [high, inFile] = [2 ** 32, 3 * 2 ** 30];
  writeSync(3, protocol.syncMemory([0, inFile, 0], [high, 2 ** 30, inFile]));
  const command = Buffer.from("00000001" + "00000000" + "0000000100001000" + "00000001" + "00001000", "hex");
  writeSync(5, command, 0, command.length, inFile);
  ask(protocol.barWrite(protocol.BARS[0] + 0x10, bigEndian(high / 4096)));
  ask(protocol.barWrite(protocol.BARS[0] + 0x14, bigEndian(1)));
  const mac = Buffer.alloc(6);
  readSync(5, mac, 0, mac.length, inFile + 4096 + 24);
  print(mac.toString("hex"));
}

protocol.enable().forEach(ask);
if (act === "stubborn") process.on("SIGTERM", () => {});
print(process.pid);
if (act === "describe") describeDevice();
if (act.startsWith("violate")) for (let i = 0; i < 25; i++) ask(protocol.barWrite(protocol.BARS[0], 1));
if (act === "babble") writeSync(3, protocol.unknownCommand());
if (act === "crash") process.kill(process.pid, "SIGKILL");
if (["wait", "stubborn", "babble"].includes(act)) setTimeout(() => {}, 60_000);
process.exitCode = act.endsWith("fail") ? 7 : 0;
