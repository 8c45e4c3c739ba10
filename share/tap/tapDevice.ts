/** A Linux TAP interface, by its file descriptor. The descriptor stays good wherever the interface moves. */

import type * as Koffi from "koffi";
import { closeSync, constants as files, openSync } from "node:fs";
import { createRequire } from "node:module";
import { constants as system, endianness } from "node:os";
import { getSystemErrorName } from "node:util";
import { UsageError, errorCode, fileError } from "../bin/errors";
import { virtio_net_hdr } from "./vnetHeader";

const CLONE_DEVICE = "/dev/net/tun";
const IFNAMSIZ = 16;
const IFREQ_SIZE = 40;
const [TUNSETIFF, TUNSETOFFLOAD, TUNSETVNETHDRSZ] = [0x400454ca, 0x400454d0, 0x400454d8];
const [IFF_TAP, IFF_NO_PI, IFF_VNET_HDR] = [0x0002, 0x1000, 0x4000];
const [TUN_F_CSUM, TUN_F_TSO4, TUN_F_TSO6] = [0x01, 0x02, 0x04];
/** Linux's own, so Node does not name it: the interface has been deleted. */
const EBADFD = 77;
const { EAGAIN, EBUSY, EINTR, EINVAL, EPERM } = system.errno;

/** A read into a buffer of this size is never cut short. */
export const TAP_BUFFER_SIZE = 66 * 1024;

export interface TapOptions {
  /** Each frame, read or written, follows a struct virtio_net_hdr. */
  readonly vnetHeader?: boolean;
  /** With `vnetHeader`: the host may leave checksums and TCP segmentation to the reader. */
  readonly offloads?: boolean;
}

type Transfer = (fd: number, bytes: Uint8Array, length: number) => number;

interface Native {
  readonly koffi: typeof Koffi;
  readonly ioctl: (fd: number, request: number, type: "void *" | "long", argument: ArrayBufferView | number) => number;
  // Node's own readSync throws to say EAGAIN, which costs more than a frame does.
  readonly read: Transfer;
  readonly write: Transfer;
}

let loaded: Native | undefined;

function loadNative(): Native {
  let koffi: typeof Koffi;
  try {
    koffi = createRequire(__filename)("koffi") as typeof Koffi;
  } catch (cause) {
    throw new UsageError("a TAP interface needs the optional package koffi: run `npm install koffi`", { cause });
  }
  const libc = koffi.load(null);
  return {
    koffi,
    ioctl: libc.func("int ioctl(int fd, unsigned long request, ...)"),
    read: libc.func("long read(int fd, void *bytes, size_t length)"),
    write: libc.func("long write(int fd, const void *bytes, size_t length)"),
  };
}

/** Linux's rules, and no `%`, which it would take for a pattern. */
export function checkTapName(name: string): void {
  if (/^(?!\.\.?$)[^\s\0/:%]+$/.test(name) && Buffer.byteLength(name) < IFNAMSIZ) return;
  throw new UsageError(
    `${JSON.stringify(name)} cannot name an interface: use 1 to ${IFNAMSIZ - 1} bytes, with no space, "/", ":" or "%"`,
  );
}

function openCloneDevice(): number {
  try {
    return openSync(CLONE_DEVICE, files.O_RDWR | files.O_NONBLOCK);
  } catch (error) {
    if (!["ENOENT", "ENODEV", "ENXIO"].includes(errorCode(error) ?? "")) throw fileError("open", CLONE_DEVICE, error);
    throw new UsageError(`a TAP interface needs ${CLONE_DEVICE}: run \`modprobe tun\`, or pass it to the container`);
  }
}

function refusal(name: string, errno: number): UsageError {
  const causes: Partial<Record<number, string>> = {
    [EPERM]: `it takes root or CAP_NET_ADMIN, or a TAP made for you (\`ip tuntap add ${name} mode tap user $USER\`)`,
    [EBUSY]: "it is already in use",
    [EINVAL]: "an interface of that name exists, and is not a single-queue TAP",
  };
  return new UsageError(`cannot open the TAP interface ${name}: ${causes[errno] ?? getSystemErrorName(-errno)}`);
}

export class TapDevice {
  private readonly native: Native;
  private fd: number;
  private poll: Koffi.node.PollHandle | undefined;
  private listener: (() => void) | undefined;
  private paused = false;
  private due = false;

  /** Opens the interface, or creates one that lasts until `close`. Throws a UsageError that says what is missing. */
  constructor(
    readonly name: string,
    options: TapOptions = {},
  ) {
    checkTapName(name);
    if (process.platform !== "linux") throw new UsageError(`a TAP interface needs Linux, not ${process.platform}`);
    this.native = loaded ??= loadNative();
    this.fd = openCloneDevice();
    if (this.configure(options)) return;
    const errno = this.native.koffi.errno();
    this.close();
    throw refusal(name, errno);
  }

  private configure({ vnetHeader = false, offloads = false }: TapOptions): boolean {
    const { ioctl } = this.native;
    const ifreq = Buffer.alloc(IFREQ_SIZE);
    ifreq.write(this.name);
    ifreq[`writeUInt16${endianness()}`](IFF_TAP | IFF_NO_PI | (vnetHeader ? IFF_VNET_HDR : 0), IFNAMSIZ);
    // A persistent interface remembers its last user's header size and offloads, so both are always set.
    return (
      ioctl(this.fd, TUNSETIFF, "void *", ifreq) === 0 &&
      ioctl(this.fd, TUNSETVNETHDRSZ, "void *", Int32Array.of(virtio_net_hdr.size)) === 0 &&
      ioctl(this.fd, TUNSETOFFLOAD, "long", vnetHeader && offloads ? TUN_F_CSUM | TUN_F_TSO4 | TUN_F_TSO6 : 0) === 0
    );
  }

  /** Reads one frame and returns its length, or 0 if none waits. Throws a UsageError if the interface was deleted. */
  read(buffer: Uint8Array): number {
    const length = this.native.read(this.fd, buffer, buffer.length);
    if (length >= 0) return Math.min(length, buffer.length);
    const errno = this.failure();
    if (errno === EAGAIN || errno === EINTR) return 0;
    throw new Error(`cannot read from ${this.name}: ${getSystemErrorName(-errno)}`);
  }

  /**
   * Writes the first `length` bytes as one frame. False means that the host dropped it, as it does while the
   * interface is down. Throws a UsageError if the interface was deleted.
   */
  write(frame: Uint8Array, length = frame.length): boolean {
    if (this.native.write(this.fd, frame, Math.min(length, frame.length)) >= 0) return true;
    this.failure();
    return false;
  }

  private failure(): number {
    const errno = this.native.koffi.errno();
    if (errno === EBADFD) throw new UsageError(`the TAP interface ${this.name} was deleted`);
    return errno;
  }

  /**
   * Calls the listener on each turn of the event loop while frames wait, and once if the interface is deleted, so
   * that its `read` throws. Waiting costs no CPU, and keeps the process alive until `pause` or `close`.
   */
  onReadable(listener: () => void): void {
    this.listener = listener;
    this.resume();
  }

  /** Frames then queue in the host, which bounds them. */
  pause(): void {
    this.paused = true;
    this.poll?.stop();
  }

  resume(): void {
    if (this.fd < 0 || (this.poll && !this.paused)) return;
    this.paused = false;
    if (this.poll) this.poll.start(this.wake);
    else this.poll = this.native.koffi.node.poll(this.fd, this.wake);
  }

  // koffi calls back outside Node's callback scope, where promises would not run and exceptions would be lost.
  private readonly wake = (): void => {
    if (!this.due) setImmediate(this.notify);
    this.due = true;
  };

  private readonly notify = (): void => {
    this.due = false;
    if (!this.paused) this.listener?.();
  };

  close(): void {
    if (this.fd < 0) return;
    this.paused = true;
    this.poll?.close();
    this.poll = undefined;
    closeSync(this.fd);
    this.fd = -1;
  }
}
