import { DEVICE_RAM_BYTES, type DeviceHost } from "../../../dev/pci/deviceModel";

const BASE = 2 ** 33;
export const UNMAPPED = 2 ** 40;

/** Flat memory above 4 GiB, and a clock that moves only in `run`. */
export class FakeHost implements DeviceHost {
  readonly ram = new Uint8Array(DEVICE_RAM_BYTES);
  readonly interrupts: number[] = [];
  /** Called after each DMA write, as a driver on another CPU might run. */
  afterWrite = (_address: number, _length: number) => {};
  private readonly memory = Buffer.alloc(8 << 20);
  private used = 0;
  private time = 0;
  private readonly due = new Map<() => void, number>();

  allocate(bytes: number) {
    const address = BASE + this.used;
    this.used += Math.ceil(bytes / 4096) * 4096;
    return address;
  }

  at(address: number, length = 4096) {
    return this.memory.subarray(address - BASE, address - BASE + length);
  }

  dmaRead(address: number, ramOffset: number, length: number) {
    if (!this.isMapped(address, length)) return "unmapped";
    this.ram.set(this.at(address, length), ramOffset);
    return null;
  }

  dmaWrite(address: number, ramOffset: number, length: number) {
    if (!this.isMapped(address, length)) return "unmapped";
    this.memory.set(this.ram.subarray(ramOffset, ramOffset + length), address - BASE);
    this.afterWrite(address, length);
    return null;
  }

  interrupt(vector: number) {
    this.interrupts.push(vector);
  }

  now() {
    return this.time;
  }

  timer(action: () => void) {
    const { due } = this;
    return {
      get pending() {
        return due.has(action);
      },
      start: (delayNs: number) => void due.set(action, this.time + delayNs),
      cancel: () => void due.delete(action),
    };
  }

  /** Runs the timers of the next `microseconds`, by default all. */
  run(microseconds = Infinity) {
    const end = this.time + microseconds * 1000;
    for (;;) {
      const [next] = [...this.due].sort((a, b) => a[1] - b[1]);
      if (next === undefined || next[1] > end) break;
      this.due.delete(next[0]);
      this.time = next[1];
      next[0]();
    }
    if (end < Infinity) this.time = end;
  }

  private isMapped(address: number, length: number) {
    return address >= BASE && address + length <= BASE + this.used;
  }
}
