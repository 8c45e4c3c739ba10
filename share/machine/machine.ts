/** The library's view of a machine. */

import type { KernelOptions } from "../../sys/kern/kernel";
import { M_HASHTYPE_SET, type mbuf } from "../../sys/kern/mbuf";
import { chainFromBytes, chainToBytes } from "../../sys/kern/mbufBytes";
import { M_HASHTYPE_OPAQUE } from "../../sys/kern/mbufFlags";
import { readSysctl } from "../../sys/kern/sysctlUser";
import { type errno_t, errnoName } from "../../sys/libkern/errno";
import { ETHER_HDR_LEN } from "../../sys/net/ethernet";
import { ifunit } from "../../sys/net/ifList";
import { type if_t, if_transmit } from "../../sys/net/ifnet";
import { stackStandIns } from "../../sys/net/standIns";
import { OffloadSender } from "../../sys/netinet/offload";
import { BootConfig, type ConfigFiles, type FileSystem } from "../console/config/bootConfig";
import { MAX_WAIT_SECONDS } from "../console/getopt";
import { Shell } from "../console/shell";
import { Board } from "./board";
import { assertFrame, explainPanic, keptFrames, type Nic, type NicOptions, PortNic } from "./nic";

export interface BootOptions extends KernelOptions, ConfigFiles {
  /** By default, one gqi-qpl. */
  nics?: readonly NicOptions[];
  /** Keep every frame, for `received` and `sent`. Default false. */
  keepFrames?: boolean;
}

export interface TransmitOptions {
  /** Leave checksums and segmentation to the device, as FreeBSD's TCP and UDP do. */
  offload?: boolean;
  /** With `offload`, the most TCP data in a segment. By default, what the MTU allows. */
  mss?: number;
  /** Picks the queue, modulo their number. By default the frame takes the first. */
  flowid?: number;
}

/** A command line ended with a status other than 0. */
export class ShellError extends Error {
  override readonly name = "ShellError";

  constructor(
    line: string,
    readonly status: number,
    readonly stdout: string,
    readonly stderr: string,
  ) {
    super(`${line}: exit status ${status}\n${stderr}`.trimEnd());
  }
}

export interface Machine {
  readonly seed: number;
  readonly nics: readonly Nic[];
  /** What the configuration files had that was passed over, or that failed without stopping the boot. */
  readonly notices: readonly string[];
  /** Runs a line of the console, and resolves to its standard output. Rejects with a ShellError if it fails. */
  sh(line: string): Promise<string>;
  /** Reads any leaf. */
  sysctl(name: string): number | string;
  /** Hands a frame to the driver. Returns null, or the name of its error, such as "ENOBUFS". */
  transmit(ifname: string, frame: Uint8Array, options?: TransmitOptions): string | null;
  /** The frames that the driver has passed up to the stack. Needs `keepFrames`. */
  received(ifname: string): Uint8Array[];
  /** Runs until no task, interrupt or device timer is pending. It does not wait for callouts. */
  settle(): Promise<void>;
  /** Moves the virtual clock on, and runs all that falls due. */
  advance(seconds: number): Promise<void>;
  /** Detaches the driver. Rejects on a leak or a violation. */
  shutdown(): Promise<void>;
}

export class BoardMachine implements Machine {
  readonly seed: number;
  readonly nics: readonly PortNic[];
  readonly shell: Shell;
  private readonly kept: Map<string, Uint8Array[]> | null;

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

  transmit(
    ifname: string,
    frame: Uint8Array,
    { offload = false, mss = 0, flowid }: TransmitOptions = {},
  ): string | null {
    this.board.assertAlive();
    assertFrame(frame);
    if (frame.length < ETHER_HDR_LEN) throw new RangeError(`a frame of ${frame.length} bytes has no Ethernet header`);
    const ifp = ifunit(ifname);
    if (ifp === null) throw this.board.explain(new RangeError(`interface ${ifname} does not exist`));

    try {
      const error = offload ? sendOffloaded(ifp, frame, mss, flowid) : sendPlain(ifp, frame, flowid);
      return error === 0 ? null : errnoName(error);
    } catch (error) {
      throw explainPanic(this.board, error);
    }
  }

  received(ifname: string): Uint8Array[] {
    return [...(keptFrames(this.kept).get(ifname) ?? [])];
  }

  settle(): Promise<void> {
    return this.board.settle();
  }

  async advance(seconds: number): Promise<void> {
    if (!(seconds >= 0 && seconds <= MAX_WAIT_SECONDS)) {
      throw new RangeError(`advance takes from 0 to ${MAX_WAIT_SECONDS} seconds, not ${seconds}`);
    }
    await this.board.advance(seconds);
  }

  shutdown(): Promise<void> {
    return this.board.shutdown();
  }

  private keepAndDeliver(ifp: if_t, m: mbuf): void {
    const kept = keptFrames(this.kept);
    const frames = kept.get(ifp.if_xname) ?? [];
    frames.push(chainToBytes(m));
    kept.set(ifp.if_xname, frames);
    ifp.if_input(ifp, m);
  }
}

function sendOffloaded(ifp: if_t, frame: Uint8Array, mss: number, flowid: number | undefined): errno_t {
  const sender = new OffloadSender(ifp);
  sender.mss = mss;
  sender.flowid = flowid === undefined ? null : flowid >>> 0;
  return sender.send(frame);
}

function sendPlain(ifp: if_t, frame: Uint8Array, flowid: number | undefined): errno_t {
  const m = chainFromBytes(frame);
  if (flowid !== undefined) {
    m.m_pkthdr.flowid = flowid >>> 0;
    M_HASHTYPE_SET(m, M_HASHTYPE_OPAQUE);
  }
  return if_transmit(ifp, m);
}
