import { gve_priv } from "../../dev/gve/gve";
import type { GvnicConfig } from "../../dev/gvnic/profiles";
import type { BootOptions } from "../../share/machine/api";
import { bringUp } from "../../share/machine/bringUp";
import { BoardMachine } from "../../share/machine/machine";
import { device_get_softc } from "../../sys/kern/device";

/** The formats that FreeBSD's driver has. */
export const FORMATS = ["gqi-qpl", "dqo-rda", "dqo-qpl"] as const;

let last: BoardMachine | null = null;

// Every test that boots here ends with a shutdown, which fails it on a leak, a complaint or a device violation.
afterEach(async function () {
  const machine = last;
  last = null;
  if (!machine?.board.isAlive || this.currentTest?.state !== "passed") return;
  // Failing the test, not the hook, lets the rest of the suite run.
  await machine.shutdown().catch((error) => this.test.error(error));
});

/** A machine with one NIC of one queue, which keeps its frames. The driver is not loaded. */
export async function bootMachine(config: GvnicConfig = {}, options: BootOptions = {}) {
  const machine = (last = await BoardMachine.boot({ nics: [{ queues: 1, ...config }], keepFrames: true, ...options }));
  const [nic] = machine.nics;
  return { machine, nic, device: nic.port.device };
}

export async function bootWithInterfaceUp(config: GvnicConfig = {}, options: BootOptions = {}) {
  const { machine, nic, device } = await bootMachine(config, options);
  const ifp = await bringUp(machine.board, nic.port);
  return { machine, nic, device, ifp, priv: device_get_softc(nic.port.dev, gve_priv) };
}
