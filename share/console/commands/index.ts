/** Every command but the shell's own, in the order in which `help` lists them. */

import type { Filter } from "../pipeline";
import type { Command } from "../process";
import { devctl } from "./devctl";
import { dmesg } from "./dmesg";
import { ifconfig } from "./ifconfig";
import { kenv } from "./kenv";
import { kldloadCommand, kldstat, kldunloadCommand } from "./kld";
import { sysctl } from "./sysctl";

export const PROGRAMS: readonly (Command | Filter)[] = [
  kldloadCommand,
  kldunloadCommand,
  kldstat,
  kenv,
  devctl,
  dmesg,
  ifconfig,
  sysctl,
];
