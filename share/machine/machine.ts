/** The library's view of a machine. */

import type { mbuf } from "../../sys/kern/mbuf";
import { chainToBytes } from "../../sys/kern/mbufBytes";
import { readSysctl } from "../../sys/kern/sysctlUser";
import { errnoName } from "../../sys/libkern/errno";
import { ETHER_HDR_LEN } from "../../sys/net/ethernet";
import { ifunit } from "../../sys/net/ifList";
import type { if_t } from "../../sys/net/ifnet";
import { stackStandIns } from "../../sys/net/standIns";
import { OffloadSender } from "../../sys/netinet/offload";
import { BootConfig, type FileSystem } from "../console/config/bootConfig";
import { MAX_WAIT_SECONDS } from "../console/getopt";
import { Shell } from "../console/shell";
import { type BootOptions, type Machine, ShellError, type TransmitOptions } from "./api";
import { checkFrame, checkTransmitOptions } from "./arguments";
import { Board } from "./board";
import { explainPanic, keptFrames, PortNic } from "./nic";

export class BoardMachine implements Machine {
  readonly seed: number;
  readonly nics: readonly PortNic[];
  readonly shell: Shell;
  private readonly kept: Map<string, Uint8Array[]> | null;
  private wasShutDown = false;

  static async boot(options: BootOptions = {}, fileSystem: FileSystem = {}): Promise<BoardMachine> {
    const config = new BootConfig(options, fileSystem);
    const board = await Board.powerOn({ ...options, checks: options.checks ?? config.checks }, () => config.load());
    const machine = new BoardMachine(board, config, options.keepFrames ?? false, fileSystem);
    await board.guard(() => config.start(machine.shell));
    return machine;
  }

  private constructor(
    readonly board: Board,
    private readonly config: BootConfig,
    keepFrames: boolean,
    { files }: FileSystem,
  ) {
    this.seed = board.seed;
    this.nics = board.ports.map((port) => new PortNic(board, port, keepFrames));
    this.shell = new Shell({
      nics: board.ports.map(({ device }) => device),
      connect: (first, second) => board.ports[first].connect(board.ports[second]),
      files,
    });
    this.kept = keepFrames ? new Map() : null;
    if (keepFrames) stackStandIns.if_input = (ifp, m) => this.keepAndDeliver(ifp, m);
  }

  get notices(): readonly string[] {
    return this.config.notices;
  }

  sh(line: string): Promise<string> {
    return this.board.guard(async () => {
      if (typeof line !== "string") throw new TypeError("sh takes a command line, as a string");
      let [stdout, stderr] = ["", ""];
      const status = await this.shell.run(line, {
        stdout: (text) => (stdout += text),
        stderr: (text) => (stderr += text),
      });
      if (status !== 0) throw new ShellError(line, status, stdout, stderr);
      return stdout;
    });
  }

  sysctl(name: string): number | string {
    this.board.assertAlive();
    try {
      const value = readSysctl(name);
      if (value !== null) return value;
    } catch (error) {
      throw explainPanic(this.board, error);
    }
    throw this.board.explain(new RangeError(`sysctl: '${name}' is unknown, or not a leaf`));
  }

  transmit(ifname: string, frame: Uint8Array, options: TransmitOptions = {}): string | null {
    this.board.assertAlive();
    checkFrame(frame);
    checkTransmitOptions(options);
    if (frame.length < ETHER_HDR_LEN) throw new RangeError(`a frame of ${frame.length} bytes has no Ethernet header`);
    const ifp = ifunit(ifname);
    if (ifp === null) throw this.board.explain(new RangeError(`interface ${ifname} does not exist`));

    const sender = new OffloadSender(ifp);
    sender.mss = options.mss ?? 0;
    sender.flowid = options.flowid ?? null;
    try {
      const error = options.offload ? sender.send(frame) : sender.sendAsIs(frame);
      return error === 0 ? null : errnoName(error);
    } catch (error) {
      throw explainPanic(this.board, error);
    }
  }

  received(ifname: string): Uint8Array[] {
    const frames = keptFrames(this.kept).get(ifname);
    // Frames outlive their interface, so the name need only be one that the driver could give.
    if (!this.nics.some((_nic, unit) => ifname === `gve${unit}`)) {
      throw new RangeError(`interface ${ifname} does not exist`);
    }
    return [...(frames ?? [])];
  }

  settle(): Promise<void> {
    return this.board.settle();
  }

  async advance(seconds: number): Promise<void> {
    if (typeof seconds !== "number" || !(seconds >= 0 && seconds <= MAX_WAIT_SECONDS)) {
      throw new RangeError(`advance takes from 0 to ${MAX_WAIT_SECONDS} seconds, not ${seconds}`);
    }
    await this.board.advance(seconds);
  }

  async shutdown(): Promise<void> {
    if (this.wasShutDown) return;
    this.board.assertAlive();
    this.wasShutDown = true;
    await this.board.shutdown();
  }

  private keepAndDeliver(ifp: if_t, m: mbuf): void {
    const kept = keptFrames(this.kept);
    const frames = kept.get(ifp.if_xname) ?? [];
    frames.push(chainToBytes(m));
    kept.set(ifp.if_xname, frames);
    ifp.if_input(ifp, m);
  }
}
