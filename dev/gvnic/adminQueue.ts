/**
 * The admin queue: a ring of 64-byte commands. For each, the device writes the results, then the status, and then
 * steps the event counter. Commands finish inside the doorbell write, which spares Linux a sleep for each.
 */

import { PAGE_SIZE } from "../../sys/libkern/param";
import { offsetof } from "../../sys/libkern/struct";
import type { AdminCommands } from "./adminCommands";
import { commandHeader, decodeArguments, nameOf, Opcode, SLOT_BYTES, Status } from "./adminLayout";
import type { Chip } from "./chip";
import { ADMINQ } from "./command";
import { inspectRing, type RingInspection } from "./inspection";
import { RAM_COMMAND } from "./ram";
import { hex } from "./violations";

const STATUS_OFFSET = offsetof(commandHeader, "status");

export class AdminQueue {
  /** 0 while there is no queue. */
  address = 0;
  /** The event counter. Like `posted`, it is unsigned and free-running. */
  finished = 0;
  private posted = 0;
  private slots = 0;
  /** A command is running, is put off by a fault, or could not be read. */
  private busy = false;

  constructor(
    private readonly chip: Chip,
    private readonly commands: AdminCommands,
  ) {}

  get running(): boolean {
    return this.address !== 0;
  }

  start(address: number, length: number): void {
    // iPXE starts the queue in both ways at once [iPXE gve_admin_enable].
    if (this.running && address === this.address) return;
    const queue = `an admin queue of ${length} bytes at ${hex(address)}`;
    if (this.running) {
      return this.chip.violation("V3", ADMINQ, `${queue}, while the one at ${hex(this.address)} is not released`);
    }
    if (address === 0 || address % PAGE_SIZE !== 0 || length === 0 || length % PAGE_SIZE !== 0) {
      return this.chip.violation("V3", ADMINQ, `${queue}: both must be non-zero multiples of ${PAGE_SIZE}`);
    }
    this.address = address;
    this.slots = length / SLOT_BYTES;

    const leftRunning = this.chip.faults.fire("admin-left-running");
    if (leftRunning === null) return;
    this.busy = true;
    this.chip.faults.untilCleared(leftRunning, this, () => this.resume());
  }

  stop(): void {
    this.chip.faults.forget(this);
    this.address = this.finished = this.posted = 0;
    this.busy = false;
  }

  ring(posted: number): void {
    if (!this.running) return this.chip.violation("V2", ADMINQ, `doorbell ${posted} with no admin queue`);
    if (((posted - this.posted) | 0) < 0) {
      return this.chip.violation("V2", ADMINQ, `doorbell ${posted} goes back from ${this.posted}`);
    }
    if ((posted - this.finished) >>> 0 > this.slots) {
      const limit = `more than ${this.slots} beyond the ${this.finished} finished`;
      return this.chip.violation("V2", ADMINQ, `doorbell ${posted} is ${limit}`);
    }
    this.posted = posted;
    if (!this.busy) this.resume();
  }

  fastForward(by: number): void {
    if (!this.running || this.finished !== this.posted) throw new RangeError("the admin queue is absent or not idle");
    this.finished = this.posted = (this.posted + by) >>> 0;
  }

  inspect(): RingInspection | null {
    if (!this.running) return null;
    const ring = { name: "commands", address: this.address, size: this.slots, entryBytes: SLOT_BYTES };
    return inspectRing(this.chip, { ...ring, head: this.finished, tail: this.posted }, (view, offset) => {
      const { opcode, status } = commandHeader.view(view, offset);
      return [["opcode", nameOf(Opcode, opcode)], ["status", nameOf(Status, status)], ...decodeArguments(view, offset)];
    });
  }

  private get slotAddress(): number {
    return this.address + (this.finished % this.slots) * SLOT_BYTES;
  }

  private resume(): void {
    this.busy = true;
    while (this.finished !== this.posted) {
      if (!this.fetch() || this.putOff() || !this.execute()) return;
    }
    this.busy = false;
  }

  private fetch(): boolean {
    return this.chip.read(ADMINQ, "a command", this.slotAddress, RAM_COMMAND, SLOT_BYTES);
  }

  private putOff(): boolean {
    const { faults, view } = this.chip;
    const { opcode } = commandHeader.peek(view, RAM_COMMAND);
    const hang = faults.fire("admin-hang", opcode);
    const fault = hang ?? faults.fire("admin-slow", opcode);
    if (fault === null) return false;
    // Nothing else uses RAM_COMMAND meanwhile, so the command is still there.
    const finish = (): void => void (this.execute() && this.resume());
    faults.later(fault, this, finish, hang ? Infinity : fault.params.delay);
    return true;
  }

  /** Returns false if the queue cannot go on. */
  private execute(): boolean {
    const { chip } = this;
    const header = commandHeader.view(chip.view, RAM_COMMAND);
    const { opcode } = header;
    const status = chip.faults.fire("admin-no-status", opcode)
      ? Status.UNSET
      : (chip.faults.fire("admin-fail", opcode)?.params.status ?? this.commands.run(opcode));
    chip.counters.adminCommands++;
    chip.trace?.({
      kind: "admin",
      opcode,
      name: nameOf(Opcode, opcode),
      args: decodeArguments(chip.view, RAM_COMMAND),
      status: nameOf(Status, status),
    });

    header.status = status;
    const address = this.slotAddress + STATUS_OFFSET;
    if (!chip.write(ADMINQ, "a command's status", address, RAM_COMMAND + STATUS_OFFSET, 4)) return false;
    this.finished = (this.finished + 1) >>> 0;
    return true;
  }
}
