import { NS_PER_SECOND, scheduler } from "../../../sys/kern/scheduler";
import { bintime, getbintime } from "../../../sys/kern/time";
import { toHex } from "../../../sys/libkern/bytes";
import { counted } from "../../../sys/libkern/printf";
import { bpfListen } from "../../../sys/net/bpf";
import { ETHER_HDR_LEN } from "../../../sys/net/ethernet";
import { ifunit, interfaces } from "../../../sys/net/ifList";
import type { if_t } from "../../../sys/net/ifnet";
import { type FrameLayout, parseFrame } from "../../../sys/netinet/frameLayout";
import type { Timestamp } from "../../capture/record";
import { PcapWriter } from "../../capture/writer";
import { Flags, wholeNumber } from "../getopt";
import { type Command, Failure, FOREVER, type Process, UsageError } from "../process";
import { interfaceNames } from "./ifconfig";
import { compileFilter } from "./packetFilter";
import { packetText } from "./packetText";

const MAX_SNAP_LENGTH = 262144;
const BYTES_IN_A_ROW = 16;

interface Output {
  packet(frame: FrameLayout, time: Timestamp): void;
  close(): void;
}

function timeOfDay(): Timestamp {
  const time = new bintime();
  getbintime(time);
  return { seconds: time.sec, nanoseconds: Math.floor(scheduler.now % NS_PER_SECOND) };
}

function timeText({ seconds, nanoseconds }: Timestamp, flags: Flags): string {
  const style = flags.values("t").length;
  const whole = style === 0 ? new Date(seconds * 1000).toISOString().slice(11, 19) : seconds;
  return style === 1 ? "" : `${whole}.${String(Math.floor(nanoseconds / 1000)).padStart(6, "0")} `;
}

function toLines(process: Process, flags: Flags, snapLength: number): Output {
  return {
    packet(frame, time) {
      process.print(timeText(time, flags) + packetText(frame, flags.has("e")));
      if (!flags.has("x")) return;
      const bytes = frame.bytes.subarray(flags.values("x").length > 1 ? 0 : ETHER_HDR_LEN, snapLength);
      for (let at = 0; at < bytes.length; at += BYTES_IN_A_ROW) {
        const row = toHex(bytes.subarray(at, at + BYTES_IN_A_ROW)).replace(/.{1,4}/g, " $&");
        process.print(`\t0x${at.toString(16).padStart(4, "0")}: ${row}`);
      }
    },
    close() {},
  };
}

function toFile(process: Process, path: string, snapLength: number): Output {
  const file = process.withFiles((files) => files.create(path));
  const writer = new PcapWriter((chunk) => process.withFiles(() => file.write(chunk)), snapLength);
  return {
    packet: ({ bytes }, time) => writer.write(bytes, time),
    close() {
      writer.flush();
      process.withFiles(() => file.close());
    },
  };
}

function findInterface(name: string | undefined): if_t {
  const ifp = name === undefined ? interfaces().at(0) : ifunit(name);
  if (!ifp)
    throw new Failure(name === undefined ? "no interfaces available for capture" : `${name}: No such device exists`);
  return ifp;
}

export const tcpdump: Command = {
  name: "tcpdump",
  summary: "show or save an interface's frames; end it with &, then make traffic",
  usage: ["[-elnpStUx] [-c count] [-i interface] [-Q in|out|inout] [-s snaplen] [-w file] [expression]"],
  complete: interfaceNames,
  async run(process) {
    // -l, -n, -p, -S and -U ask for what is always so.
    const flags = new Flags(process.args, "c:ei:lnpQ:Ss:tUw:x", { anywhere: true });
    if (flags.values("t").length > 2) throw new UsageError("only -t and -tt are supported");
    const direction = flags.value("Q") ?? "inout";
    if (!["in", "out", "inout"].includes(direction)) throw new Failure(`unknown capture direction '${direction}'`);
    const count = flags.has("c") ? wholeNumber(flags.value("c") ?? "", "packet count", 1, 2 ** 31 - 1) : Infinity;
    const snapLength = wholeNumber(flags.value("s") ?? "0", "snaplen", 0, MAX_SNAP_LENGTH) || MAX_SNAP_LENGTH;
    const matches = compileFilter(flags.operands.join(" "));
    const ifp = findInterface(flags.value("i"));
    const path = flags.value("w");
    const output = path === undefined ? toLines(process, flags, snapLength) : toFile(process, path, snapLength);

    const banner = `listening on ${ifp.if_xname}, link-type EN10MB (Ethernet), snapshot length ${snapLength} bytes`;
    process.stderr(`${path === undefined ? "" : "tcpdump: "}${banner}\n`);
    const buffered: [FrameLayout, Timestamp][] = [];
    let [received, captured] = [0, 0];
    const stopListening = bpfListen(ifp, (bytes, way) => {
      received++;
      const frame = parseFrame(bytes);
      if (direction.includes(way) && matches(frame)) buffered.push([frame, timeOfDay()]);
    });
    const isGone = (): boolean => ifp.state !== "attached";
    try {
      do {
        await process.wait(FOREVER, () => buffered.length > 0 || isGone());
        for (const [frame, time] of buffered.splice(0, count - captured)) {
          output.packet(frame, time);
          captured++;
        }
      } while (captured < count && !process.interrupted && !isGone());
    } finally {
      stopListening();
    }
    output.close();

    const packets = (number: number): string => counted(number, "packet");
    process.stderr(
      `${packets(captured)} captured\n${packets(received)} received by filter\n0 packets dropped by kernel\n`,
    );
    if (isGone()) throw new Failure("pcap_loop: The interface disappeared");
    return 0;
  },
};
