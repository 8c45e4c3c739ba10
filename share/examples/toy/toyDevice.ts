/**
 * A toy card that turns text into capitals. BAR 0, 32 bits wide, little-endian:
 *  0x0  ADDRESS_LOW   W  bus address of the text
 *  0x4  ADDRESS_HIGH  W
 *  0x8  LENGTH        W  starts a job: the card rewrites the text in place, then interrupts on vector 0
 *  0xc  JOBS_DONE     R
 */

import type { DeviceHost, DeviceModel, DeviceTimer } from "../../../dev/pci/deviceModel";

const JOB_NS = 1000;

export class ToyDevice implements DeviceModel {
  readonly description = {
    vendor: 0x1234,
    device: 0x70e1,
    subvendor: 0,
    subdevice: 0,
    classCode: 0x088000,
    revision: 0,
    barSizes: [16, 4096],
    msix: { vectors: 1, bar: 1, tableOffset: 0, pendingOffset: 2048 },
  };
  private readonly registers = new Uint32Array(4);
  private readonly job: DeviceTimer;

  constructor(private readonly host: DeviceHost) {
    this.job = host.timer(() => this.capitalise());
  }

  readBar(_bar: number, offset: number): number {
    return this.registers[offset / 4];
  }

  writeBar(_bar: number, offset: number, _width: number, value: number): void {
    if (offset < 0xc) this.registers[offset / 4] = value;
    if (offset === 0x8) this.job.start(JOB_NS);
  }

  reset(): void {
    this.job.cancel();
    this.registers.fill(0);
  }

  private capitalise(): void {
    const { host } = this;
    const [low, high, length] = this.registers;
    const address = high * 2 ** 32 + low;
    if (host.dmaRead(address, 0, length) !== null) return;
    for (let i = 0; i < length; i++) if (host.ram[i] >= 0x61 && host.ram[i] <= 0x7a) host.ram[i] -= 0x20;
    if (host.dmaWrite(address, 0, length) !== null) return;
    this.registers[3]++;
    host.interrupt(0);
  }
}
