/** The options that several commands share. */

import { type Command, InvalidArgumentError } from "commander";
import { MAX_MTU } from "../../dev/gvnic/profiles";
import { IF_MINMTU } from "../../sys/net/if";
import { MAX_SEED } from "../machine/board";

export interface MachineFlags {
  seed: number;
  mtu?: number;
}

/** An option's parser, for a whole decimal number in a range. */
export function wholeNumber(min: number, max: number): (text: string) => number {
  return (text) => {
    const value = /^\d+$/.test(text.trim()) ? Number(text) : NaN;
    if (value >= min && value <= max) return value;
    throw new InvalidArgumentError(`Give a whole number from ${min} to ${max}.`);
  };
}

/** Makes an option's parser of a function that throws a RangeError. */
export function checkedBy<T>(parse: (text: string) => T): (text: string) => T {
  return (text) => {
    try {
      return parse(text);
    } catch (error) {
      throw error instanceof RangeError ? new InvalidArgumentError(error.message) : error;
    }
  };
}

/** Every command that boots a machine takes these. */
export function withMachineFlags(command: Command): Command {
  return command
    .option("--seed <N>", "decides every choice that the machine makes", wholeNumber(0, MAX_SEED), 1)
    .option("--mtu <N>", "the largest MTU that the device offers", wholeNumber(IF_MINMTU, MAX_MTU));
}
