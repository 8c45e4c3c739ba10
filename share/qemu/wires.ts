/** Where the guest's wire leads. */

import type { Gvnic } from "../../dev/gvnic/gvnic";
import { if_gve } from "../../modules/gve/if_gve";
import { kern_setenv } from "../../sys/kern/kenv";
import { installModule } from "../../sys/kern/linker";
import { IF_MINMTU, SIOCAIFADDR } from "../../sys/net/if";
import { ifioctl } from "../../sys/net/ifioctl";
import { netmaskOf, parseIpv4 } from "../../sys/netinet/addressText";
import { in_aliasreq } from "../../sys/netinet/in_control";
import { Board } from "../machine/board";
import { bringUp } from "../machine/bringUp";
import { TAP_BUFFER_SIZE, TapDevice } from "../tap/tapDevice";
import { PEER_ADDRESS, PEER_MAC, PREFIX_LENGTH } from "./addresses";

/** So many frames come in before QEMU gets its turn. */
const TAP_BATCH = 64;

/** Unplugs the wire. It rejects if the far end found something wrong. */
export type Unplug = () => void | Promise<void>;

/** To a second NIC, in the guest's format if the port drives that, in a machine whose clock follows real time. */
export async function wireToPort(device: Gvnic, seed: number): Promise<Unplug> {
  const mtu = Math.max(device.spec.mtu, IF_MINMTU);
  const format = device.spec.formats.findLast((offered) => offered !== "gqi-rda");
  const board = await Board.powerOn({ seed, nics: [{ format, mtu, mac: PEER_MAC, queues: 1 }] }, () => {
    // With hardware LRO the driver refuses some MTUs, and only pings come here.
    kern_setenv("hw.gve.disable_hw_lro", "1");
    installModule(if_gve);
  });
  const [port] = board.ports;
  port.farEnd = null;
  const ifp = await bringUp(board, port, { mtu });
  const alias = new in_aliasreq(ifp.if_xname, parseIpv4(PEER_ADDRESS) ?? 0, netmaskOf(PREFIX_LENGTH));
  const error = await board.run("ifconfig", () => ifioctl(SIOCAIFADDR, alias));
  if (error !== 0) throw new Error(`the port refused the address ${PEER_ADDRESS}: error ${error}`);
  await board.settle();

  // The machine runs only when a frame has come, and catches up with the clock then.
  let caughtUpAt = performance.now();
  let turn: NodeJS.Immediate | undefined;
  const catchUp = (): void => {
    const now = performance.now();
    turn = undefined;
    void board.advance((now - caughtUpAt) / 1000);
    caughtUpAt = now;
  };
  device.sink = (bytes, offset, length) => {
    port.device.receive(bytes, offset, length);
    turn ??= setImmediate(catchUp);
  };
  port.farEnd = (bytes, offset, length) => void device.receive(bytes, offset, length);

  return () => {
    device.sink = port.farEnd = null;
    clearImmediate(turn);
    return board.shutdown();
  };
}

/** To a TAP interface. While the guest has no buffers, frames wait in the host's queue. */
export function wireToTap(device: Gvnic, name: string): Unplug {
  const tap = new TapDevice(name);
  const frame = new Uint8Array(TAP_BUFFER_SIZE);
  /** The length of a frame that is read, but not yet taken. */
  let held = 0;

  const pump = (): void => {
    for (let i = 0; i < TAP_BATCH && (held ||= tap.read(frame)) > 0; i++) {
      if (device.offer(frame, 0, held) === "no-buffers") return tap.pause();
      held = 0;
    }
  };
  tap.onReadable(pump);
  device.onRoom = () => {
    tap.resume();
    pump();
  };
  device.sink = (bytes, offset, length) => void tap.write(bytes.subarray(offset, offset + length));

  return () => {
    device.sink = device.onRoom = null;
    tap.close();
  };
}
