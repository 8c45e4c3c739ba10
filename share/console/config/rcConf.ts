/** rc.conf(5), as far as it concerns modules and interfaces. */

import { devmatch } from "../../../sys/kern/linker";
import { interfaceNames } from "../commands/ifconfig";
import { UNSUPPORTED_WORDS } from "../commands/ifconfigChange";
import { type Assignment, passedOver, readAssignments, sortOut, type TextFile, wordsOf } from "./assignments";
import type { RunFor } from "./sysctlConf";

const DIALECT = { name: /(?:export[^\S\n]+)?([A-Za-z_]\w*)[^\S\n]*=/y, isShell: true };
const OURS =
  /^(kld_list|devmatch_(enable|blocklist|blacklist)|(ipv6_)?gateway_enable|ifconfig_(DEFAULT|gve\d+(_alias\d+)?))$/;
const DRIVER = /^(\/boot\/kernel\/)?if_gve(\.ko)?$/;
/** Words for the rc scripts, not for ifconfig. */
const RC_WORD = /^((NO)?SYNCDHCP|DHCP|NOAUTO|WPA)$/i;
const FORWARDING = { gateway_enable: "net.inet.ip.forwarding", ipv6_gateway_enable: "net.inet6.ip6.forwarding" };

export class RcConf {
  private readonly settings: ReadonlyMap<string, Assignment>;
  private readonly unused: string[];

  constructor(private readonly file: TextFile) {
    const { ours, others } = sortOut(file, readAssignments(file, DIALECT), (name) => OURS.test(name));
    this.settings = ours;
    this.unused = others;
  }

  async apply(run: RunFor): Promise<void> {
    await this.loadModules(run);
    for (const name of interfaceNames()) await this.configure(name, run);
    for (const [name, oid] of Object.entries(FORWARDING)) {
      if (this.isYes(name, false)) await run(this.file, this.lineOf(name), ["sysctl", `${oid}=1`]);
    }
    const lacksInterface = (name: string): boolean =>
      /^ifconfig_gve/.test(name) && !interfaceNames().includes(name.split("_")[1]);
    this.unused.unshift(...[...this.settings.keys()].filter(lacksInterface));
  }

  /** Known only after `apply`. */
  notices(): string[] {
    return passedOver(this.file, this.unused);
  }

  private words(name: string): string[] {
    return wordsOf(this.settings.get(name)?.value ?? "");
  }

  private lineOf(name: string): number {
    return this.settings.get(name)?.line ?? 1;
  }

  private isYes(name: string, fallback: boolean): boolean {
    return this.settings.has(name) ? /^(yes|true|on|1)$/i.test(this.words(name).join(" ")) : fallback;
  }

  private async loadModules(run: RunFor): Promise<void> {
    for (const module of this.words("kld_list")) {
      if (DRIVER.test(module)) await run(this.file, this.lineOf("kld_list"), ["kldload", "-n", module]);
      else this.unused.unshift(`module ${module}`);
    }
    const blocked = [...this.words("devmatch_blocklist"), ...this.words("devmatch_blacklist")].some((word) =>
      DRIVER.test(word),
    );
    if (blocked || !this.isYes("devmatch_enable", true)) return;
    for (const module of devmatch()) await run(this.file, this.lineOf("devmatch_enable"), ["kldload", "-n", module]);
  }

  private async configure(ifname: string, run: RunFor): Promise<void> {
    const name = this.settings.has(`ifconfig_${ifname}`) ? `ifconfig_${ifname}` : "ifconfig_DEFAULT";
    const words = this.words(name);
    if (words.some((word) => word.toUpperCase() === "NOAUTO")) return;
    const ifconfig = (setting: string, args: readonly string[]): Promise<void> =>
      run(this.file, this.lineOf(setting), ["ifconfig", ifname, ...args]);

    const args = this.ifconfigArguments(name);
    if (args.length > 0) await ifconfig(name, args);
    if (words.length > 0) await ifconfig(name, ["up"]);
    for (const alias of this.settings.keys()) {
      const address = alias.startsWith(`ifconfig_${ifname}_alias`) ? this.ifconfigArguments(alias) : [];
      if (address.length > 0) await ifconfig(alias, [...address, "alias"]);
    }
  }

  /** Leaves out the words for other things, at which ifconfig would stop and lose the address too. */
  private ifconfigArguments(name: string): string[] {
    const rest: string[] = this.settings.get(name)?.value.match(/"[^"]*"|'[^']*'|\S+/g) ?? [];
    const args: string[] = [];
    for (let word; (word = rest.shift()) !== undefined;) {
      const operands = RC_WORD.test(word) ? 0 : UNSUPPORTED_WORDS.get(word);
      if (operands === undefined) args.push(word);
      else this.unused.unshift([word, ...rest.splice(0, operands)].join(" "));
    }
    return args;
  }
}
