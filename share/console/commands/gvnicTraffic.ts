/** `gvnic inject` and `gvnic flows`. */

import type { Gvnic } from "../../../dev/gvnic/gvnic";
import { pciDevices } from "../../../dev/pci/bus";
import { scheduler } from "../../../sys/kern/scheduler";
import { strerror } from "../../../sys/libkern/errno";
import { interfaces } from "../../../sys/net/ifList";
import { buildTcp, buildUdp, type TcpFields } from "../../../sys/netinet/frameBuilder";
import { GATEWAY_ADDRESS, gatewayMac } from "../../../sys/netinet/gateway";
import { OffloadSender } from "../../../sys/netinet/offload";
import { readWholeCapture } from "../../capture/reader";
import { CaptureError } from "../../capture/record";
import { Flags, wholeNumber } from "../getopt";
import { Failure, type Process } from "../process";
import { dropsText } from "./gvnicInspect";

/** Small enough for the smallest ring, so that a healthy driver loses nothing. */
const FRAMES_IN_A_BURST = 8;
const NS_BETWEEN_BURSTS = 10_000;
const FIRST_PORT = 10000;
const DISCARD_PORT = 9;
const MAX_FLOWS = 50_000;
const MAX_PAYLOAD = 65_000;

/** `offer` gives null, or why that frame was lost. The status is 1 if any was. */
async function offerFrames(
  process: Process,
  verb: string,
  count: number,
  offer: (index: number) => string | null,
): Promise<number> {
  const drops = new Map<string, number>();
  let [offered, accepted] = [0, 0];
  while (offered < count && !process.interrupted) {
    await process.syscall(() => {
      for (const end = Math.min(count, offered + FRAMES_IN_A_BURST); offered < end; offered++) {
        const reason = offer(offered);
        if (reason === null) accepted++;
        else drops.set(reason, (drops.get(reason) ?? 0) + 1);
      }
    });
    await scheduler.settle();
    if (offered < count) await process.wait(NS_BETWEEN_BURSTS);
  }
  process.print(`${accepted} of ${offered} frames ${verb}${dropsText(drops)}`);
  return drops.size > 0 ? 1 : 0;
}

export async function inject(process: Process, nic: Gvnic, args: readonly string[]): Promise<number> {
  const [path] = new Flags(args, "").expectOperands(1).operands;
  const { records, warnings } = await readWholeCapture(process.withFiles((files) => files.read(path))).catch(
    (error: unknown) => {
      throw error instanceof CaptureError ? new Failure(`${path}: ${error.message}`) : error;
    },
  );
  for (const warning of warnings) process.warn(`${path}: ${warning}`);
  return offerFrames(process, "received", records.length, (index) => nic.receive(records[index].frame));
}

export function flows(process: Process, nic: Gvnic, args: readonly string[]): Promise<number> {
  const flags = new Flags(args, "6c:n:p:s:t").expectOperands(0);
  const count = wholeNumber(flags.value("c") ?? "100", "count of frames", 1, 2 ** 31 - 1);
  const flowCount = wholeNumber(flags.value("n") ?? "16", "count of flows", 1, MAX_FLOWS);
  const payload = wholeNumber(flags.value("s") ?? "64", "size", 0, MAX_PAYLOAD);
  const protocol = flags.value("p") ?? "udp";
  if (protocol !== "udp" && protocol !== "tcp") throw new Failure(`unknown protocol '${protocol}': use udp or tcp`);

  const [far, near] = flags.has("6") ? ["fd00::1", "fd00::2"] : [GATEWAY_ADDRESS, GATEWAY_ADDRESS + 1 + nic.spec.index];
  const frameOf = (index: number, ends: TcpFields): Uint8Array => {
    const seq = (Math.floor(index / flowCount) * payload) >>> 0;
    const fields = { ...ends, srcPort: FIRST_PORT + (index % flowCount), dstPort: DISCARD_PORT, payload, seq };
    return protocol === "tcp" ? buildTcp(fields) : buildUdp(fields);
  };
  if (!flags.has("t")) {
    return offerFrames(process, "received", count, (index) =>
      nic.receive(frameOf(index, { src: far, dst: near, dstMac: nic.spec.mac })),
    );
  }

  const dev = pciDevices().find(({ model }) => model === nic)?.dev;
  const ifp = interfaces().find(({ parentDevice }) => parentDevice === dev);
  if (ifp === undefined) throw new Failure("-t needs an interface, and no driver is attached");
  const sender = new OffloadSender(ifp);
  return offerFrames(process, "sent", count, (index) => {
    // In the background, this can outlive the driver.
    if (ifp.state !== "attached") return "(no interface)";
    sender.flowid = index % flowCount;
    const error = sender.send(
      frameOf(index, { src: near, dst: far, srcMac: ifp.lladdr, dstMac: gatewayMac(GATEWAY_ADDRESS) }),
    );
    return error === 0 ? null : `(${strerror(error)})`;
  });
}
