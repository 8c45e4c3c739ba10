/** Every command but the shell's own, in the order in which `help` lists them. */

import type { Filter } from "../pipeline";
import type { Command } from "../process";
import { devctl } from "./devctl";
import { dmesg } from "./dmesg";
import { grep, head, tail } from "./filters";
import { gvnic } from "./gvnic";
import { ifconfig } from "./ifconfig";
import { kenv } from "./kenv";
import { kldloadCommand, kldstat, kldunloadCommand } from "./kld";
import { netstat } from "./netstat";
import { pciconf } from "./pciconf";
import { ping } from "./ping";
import { sysctl } from "./sysctl";
import { tcpdump } from "./tcpdump";
import { vmstat } from "./vmstat";

export const PROGRAMS: readonly (Command | Filter)[] = [
  kldloadCommand,
  kldunloadCommand,
  kldstat,
  kenv,
  devctl,
  dmesg,
  ifconfig,
  sysctl,
  netstat,
  vmstat,
  pciconf,
  ping,
  tcpdump,
  gvnic,
  grep,
  head,
  tail,
];
