/** What all admin commands do alike: take arguments, move their data, and refuse. */

import type { Struct } from "../../sys/libkern/struct";
import type { StructView } from "../../sys/libkern/structView";
import { commandHeader, nameOf, Opcode, Status } from "./adminLayout";
import type { Chip } from "./chip";
import { RAM_COMMAND, RAM_COMMAND_DATA } from "./ram";
import type { ViolationRule } from "./violations";

export const ADMINQ = "adminq";

/** Ends a command early, with a status. A command checks everything before it changes anything. */
export class Refusal extends Error {
  constructor(readonly status: number) {
    super(nameOf(Status, status));
  }
}

/** The command that is in `RAM_COMMAND`. */
export class Command {
  /** The queue that a violation names. */
  subject = ADMINQ;

  constructor(private readonly chip: Chip) {}

  args<V extends StructView>(struct: Struct<V>): V {
    return struct.view(this.chip.view, RAM_COMMAND);
  }

  /** A view of the data that `fetch` read, or that `reply` will write. */
  data<V extends StructView>(struct: Struct<V>, offset = 0): V {
    return struct.view(this.chip.view, RAM_COMMAND_DATA + offset);
  }

  /** ASSUMED: which status each broken rule gets. */
  refuse(rule: ViolationRule, message: string, status: number = Status.INVALID_ARGUMENT): never {
    this.chip.violation(rule, this.subject, `${nameOf(Opcode, this.args(commandHeader).opcode)}: ${message}`);
    throw new Refusal(status);
  }

  requireRoom(available: number, needed: number): void {
    if (available < needed) this.refuse("V4", `a buffer of ${available} bytes, where ${needed} are needed`);
  }

  /** The bytes are valid until the next `fetch` or `reply`. */
  fetch(what: string, address: number, length: number): Uint8Array {
    if (!this.chip.read(this.subject, what, address, RAM_COMMAND_DATA, length))
      throw new Refusal(Status.INVALID_ARGUMENT);
    return this.chip.ram.subarray(RAM_COMMAND_DATA, RAM_COMMAND_DATA + length);
  }

  /** `fill` gets `length` zeroed bytes, which `data` also sees. */
  reply(what: string, address: number, length: number, fill?: (bytes: Uint8Array) => void): void {
    const bytes = this.chip.ram.subarray(RAM_COMMAND_DATA, RAM_COMMAND_DATA + length).fill(0);
    fill?.(bytes);
    if (!this.chip.write(this.subject, what, address, RAM_COMMAND_DATA, length))
      throw new Refusal(Status.INVALID_ARGUMENT);
  }
}
