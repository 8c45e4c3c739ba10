/**
 * The device that traces were recorded against: its registers and its admin queue. It acts at once, and never
 * interrupts. It shares no definition with the driver or the emulated gVNIC, so that it cannot share their mistakes.
 */

import type { AccessWidth, DeviceHost, DeviceModel, PciDescription } from "../../../dev/pci/deviceModel";
import { htobe32 } from "../../../sys/libkern/endian";
import { type Recorder, unplayable } from "../script";
import { type Command, COMMAND_BYTES, type CommandName, decodeCommand } from "./adminCommands";
import { HostMemory, PAGE_BYTES } from "./hostMemory";
import { Resources } from "./resources";

const DOORBELL_BAR = 2;

// Registers.
const STATUS = 0;
const MAX_TX_QUEUES = 8;
const MAX_RX_QUEUES = 12;
const ADMIN_PAGE = 16;
const ADMIN_DOORBELL = 20;
const ADMIN_EVENTS = 24;
const DRIVER_VERSION = 31;

const STATUS_RESET = 2;
const STATUS_LINK_UP = 4;

const ADMIN_SLOTS = 64;
const COMMAND_STATUS_OFFSET = 4;
const PASSED = 1;

/** So many of each kind, with the management vector, fill an MSI-X table. */
export const MOST_QUEUES = 1023;
const MSIX_TABLE_BYTES = 0x8000;

export interface DeviceSetting {
  readonly vendor: number;
  readonly device: number;
  readonly maxTxQueues: number;
  readonly maxRxQueues: number;
  readonly descriptor: Uint8Array;
}

export type AdminAnswer = number | "hang";

export class ScriptedDevice implements DeviceModel {
  readonly description: PciDescription;
  readonly resources: Resources;
  status = STATUS_LINK_UP;
  /** How many reads of the page number will still give non-zero after the next release. */
  lingerAtRelease = 0;
  /** Oldest first. */
  readonly rules: { readonly name: CommandName; readonly answer: AdminAnswer; skip: number }[] = [];

  private readonly memory: HostMemory;
  private adminPage = 0;
  private lingering = 0;
  private commandsSeen = 0;
  private commandsCounted = 0;
  private hung = false;

  constructor(
    host: DeviceHost,
    private readonly setting: DeviceSetting,
    private readonly recorder: Recorder,
  ) {
    const { vendor, device, maxTxQueues, maxRxQueues, descriptor } = setting;
    this.memory = new HostMemory(host);
    this.resources = new Resources(descriptor, this.memory, recorder);
    this.description = {
      vendor,
      device,
      subvendor: vendor,
      subdevice: 0,
      classCode: 0x020000,
      revision: 0,
      barSizes: [0x1000, 2 * MSIX_TABLE_BYTES, 0x4000],
      msix: { vectors: maxTxQueues + maxRxQueues + 1, bar: 1, tableOffset: 0, pendingOffset: MSIX_TABLE_BYTES },
    };
  }

  readBar(bar: number, offset: number): number {
    return bar === DOORBELL_BAR ? 0 : htobe32(this.readRegister(offset));
  }

  writeBar(bar: number, offset: number, width: AccessWidth, value: number): void {
    const word = Buffer.alloc(4);
    word.writeUInt32LE(value);
    const bytes = word.toString("hex", 0, width);
    const { bus } = this.recorder.outputs.lists;
    if (bar === DOORBELL_BAR) {
      bus.push(`db ${offset} ${bytes}`);
      this.resources.ringDoorbell(offset / 4, word);
    } else if (offset === DRIVER_VERSION && bus.at(-1)?.startsWith(`reg ${offset} `)) {
      bus[bus.length - 1] += bytes;
    } else {
      bus.push(`reg ${offset} ${offset === ADMIN_PAGE && value !== 0 ? "@" : bytes}`);
      this.writeRegister(offset, word.readUInt32BE());
    }
  }

  /** Releases the admin queue. */
  reset(): void {
    this.resources.forget();
    this.recorder.forgetTransmits();
    this.adminPage = this.commandsSeen = this.commandsCounted = 0;
    this.hung = false;
    this.status &= ~STATUS_RESET;
    this.lingering = this.lingerAtRelease;
    this.lingerAtRelease = 0;
  }

  private readRegister(offset: number): number {
    switch (offset) {
      case STATUS:
        return this.status;
      case MAX_TX_QUEUES:
        return this.setting.maxTxQueues;
      case MAX_RX_QUEUES:
        return this.setting.maxRxQueues;
      case ADMIN_PAGE:
        if (this.lingering === 0) return this.adminPage;
        this.lingering--;
        return 1;
      case ADMIN_EVENTS:
        return this.commandsCounted;
      default:
        return 0;
    }
  }

  private writeRegister(offset: number, value: number): void {
    if (offset === ADMIN_DOORBELL) this.runCommandsUntil(value);
    else if (offset === ADMIN_PAGE && value === 0) this.reset();
    else if (offset === ADMIN_PAGE) this.adminPage = value;
  }

  private runCommandsUntil(posted: number): void {
    if (posted < this.commandsSeen || posted > this.commandsSeen + ADMIN_SLOTS) {
      unplayable(`the admin doorbell went from ${this.commandsSeen} to ${posted}`);
    }
    while (this.commandsSeen < posted) {
      this.runCommand(this.adminPage * PAGE_BYTES + (this.commandsSeen++ % ADMIN_SLOTS) * COMMAND_BYTES);
    }
  }

  private runCommand(address: number): void {
    const command = decodeCommand(this.memory.read(address, COMMAND_BYTES));
    this.recorder.log("bus", command.line + this.driverInfo(command));
    if (command.name === "DESTROY_TX_QUEUE") this.recorder.forgetTransmits();
    const answer = this.hung ? "hang" : this.answerTo(command.name);
    if (answer === "hang") {
      this.hung = true;
      return;
    }
    if (answer === PASSED) this.resources.apply(command);
    this.memory.writeWords(address + COMMAND_STATUS_OFFSET, answer);
    this.commandsCounted++;
  }

  /** Leaves out the system's version, which lies between the two parts. */
  private driverInfo({ name, fields }: Command): string {
    if (name !== "VERIFY_DRIVER_COMPATIBILITY") return "";
    const info = this.memory.read(fields.driver_info_addr, 48);
    return ` info=${info.toString("hex", 0, 4)}/${info.toString("hex", 16)}`;
  }

  private answerTo(name: CommandName): AdminAnswer {
    const index = this.rules.findIndex((rule) => rule.name === name);
    if (index < 0 || this.rules[index].skip-- > 0) return PASSED;
    return this.rules.splice(index, 1)[0].answer;
  }
}
