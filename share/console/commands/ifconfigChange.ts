/** The words with which ifconfig changes an interface. Each is its own ioctl, and the address comes last. */

import { EADDRNOTAVAIL, ENXIO, strerror } from "../../../sys/libkern/errno";
import * as net from "../../../sys/net/if";
import { ifioctl } from "../../../sys/net/ifioctl";
import { IFM_ETHER } from "../../../sys/net/ifmedia";
import { netmaskOf, parseIpv4 } from "../../../sys/netinet/addressText";
import { in_aliasreq } from "../../../sys/netinet/in_control";
import { Failure, type Process } from "../process";
import { MEDIA_NAMES } from "./ifconfigStatus";

const CAPABILITIES = new Map([
  ["rxcsum", net.IFCAP_RXCSUM],
  ["txcsum", net.IFCAP_TXCSUM],
  ["rxcsum6", net.IFCAP_RXCSUM_IPV6],
  ["txcsum6", net.IFCAP_TXCSUM_IPV6],
  ["tso", net.IFCAP_TSO],
  ["tso4", net.IFCAP_TSO4],
  ["tso6", net.IFCAP_TSO6],
  ["lro", net.IFCAP_LRO],
]);

const FLAGS = new Map([
  ["up", { bit: net.IFF_UP, on: true }],
  ["down", { bit: net.IFF_UP, on: false }],
  ["debug", { bit: net.IFF_DEBUG, on: true }],
  ["-debug", { bit: net.IFF_DEBUG, on: false }],
]);

/**
 * Words of FreeBSD's ifconfig for which this kernel has nothing, and how many words after each belong to it.
 * Any other unknown word is taken for an address.
 */
export const UNSUPPORTED_WORDS = new Map([
  ..."create destroy promisc -promisc arp -arp staticarp -staticarp -descr -description"
    .split(" ")
    .map((word) => [word, 0] as const),
  ..."ether link lladdr name descr description group -group metric fib mediaopt -mediaopt vlan vlandev -vlandev"
    .split(" ")
    .map((word) => [word, 1] as const),
  ["inet6", Infinity],
]);
/** Capabilities that no interface here has. FreeBSD's ifconfig masks such a request out, and succeeds. */
const ABSENT_CAPABILITY = /^-?(polling|toe|wol(_[um]cast|_magic)?|vlan(mtu|hw(tag|csum|filter|tso))|[rt]xtls|mextpg)$/;

export const CHANGE_WORDS = [
  ...[...CAPABILITIES.keys()].flatMap((word) => [word, `-${word}`]),
  ...FLAGS.keys(),
  ...["inet", "netmask", "broadcast", "alias", "-alias", "delete", "mtu", "media"],
];

function parseAddress(text: string): number {
  const address = /^0x[\da-f]{1,8}$/i.test(text) ? Number(text) : parseIpv4(text);
  if (address === null) throw new Failure(`${text}: bad value`);
  return address;
}

export class InterfaceChange {
  private address: number | null = null;
  private mask: number | null = null;
  private broadcast = 0;
  private action: "replace" | "add" | "remove" = "replace";

  constructor(
    private readonly process: Process,
    private readonly name: string,
  ) {}

  async apply(words: readonly string[]): Promise<void> {
    const rest = [...words];
    for (let word; (word = rest.shift()) !== undefined;) {
      const missing = new Failure(`'${word}' requires argument`);
      await this.applyWord(word, () => {
        const argument = rest.shift();
        if (argument === undefined) throw missing;
        return argument;
      });
    }
    await this.applyAddress();
  }

  private async applyWord(word: string, argument: () => string): Promise<void> {
    const capability = CAPABILITIES.get(word.replace(/^-/, ""));
    const flag = FLAGS.get(word);
    if (capability !== undefined) await this.setCapability(word, capability);
    else if (flag !== undefined) await this.setFlag(word, flag.bit, flag.on);
    else if (word === "mtu")
      await this.ioctl("ioctl SIOCSIFMTU (set mtu)", net.SIOCSIFMTU, { ifr_mtu: parseInt(argument(), 10) || 0 });
    else if (word === "media") await this.setMedia(argument());
    else if (word === "netmask") this.mask = parseAddress(argument());
    else if (word === "broadcast") this.broadcast = parseAddress(argument());
    else if (word === "alias" || word === "add") this.action = "add";
    else if (["-alias", "delete", "remove"].includes(word)) this.action = "remove";
    else if (UNSUPPORTED_WORDS.has(word)) throw new Failure(`${word}: not supported on this machine`);
    else if (word !== "inet" && !ABSENT_CAPABILITY.test(word)) this.readAddress(word);
  }

  private async ioctl(what: string, request: number, fields: Partial<net.ifreq> = {}): Promise<net.ifreq> {
    const ifr = Object.assign(new net.ifreq(this.name), fields);
    const error = await this.process.syscall(() => ifioctl(request, ifr));
    if (error !== 0) throw new Failure(`${what}: ${error === ENXIO ? "no such interface" : strerror(error)}`);
    return ifr;
  }

  private async setFlag(word: string, bit: number, on: boolean): Promise<void> {
    const { ifr_flags } = await this.ioctl(word, net.SIOCGIFFLAGS);
    await this.ioctl(word, net.SIOCSIFFLAGS, { ifr_flags: on ? ifr_flags | bit : ifr_flags & ~bit });
  }

  private async setCapability(word: string, bits: number): Promise<void> {
    const { ifr_curcap, ifr_reqcap } = await this.ioctl(word, net.SIOCGIFCAP);
    const wanted = (word.startsWith("-") ? ifr_curcap & ~bits : ifr_curcap | bits) & ifr_reqcap;
    if (wanted !== ifr_curcap) await this.ioctl(word, net.SIOCSIFCAP, { ifr_reqcap: wanted });
  }

  private async setMedia(type: string): Promise<void> {
    const subtype = [...MEDIA_NAMES].find(([, name]) => name === (type === "auto" ? "autoselect" : type));
    if (subtype === undefined) throw new Failure(`unknown media subtype: ${type}`);
    const ifr = Object.assign(new net.ifreq(this.name), { ifr_media: IFM_ETHER | subtype[0] });
    const error = await this.process.syscall(() => ifioctl(net.SIOCSIFMEDIA, ifr));
    if (error !== 0) throw new Failure(`SIOCSIFMEDIA (media): ${strerror(error)}`);
  }

  private readAddress(word: string): void {
    const [, address, width] = /^(.*?)(?:\/(\d+))?$/s.exec(word) ?? [];
    if (Number(width) > 32) throw new Failure(`${word}: bad value (width too large)`);
    if (this.address !== null) throw new Failure(`${word}: bad value`);
    this.address = parseAddress(address);
    if (width !== undefined) this.mask = netmaskOf(Number(width));
  }

  private async applyAddress(): Promise<void> {
    const { address, mask, action, name, process } = this;
    if (action === "remove")
      return void (await this.ioctl("ioctl (SIOCDIFADDR)", net.SIOCDIFADDR, { ifr_addr: address ?? 0 }));
    if (address === null) {
      if (mask !== null || this.broadcast !== 0 || action === "add") throw new Failure("an address is missing");
      return;
    }
    if (mask === null) throw new Failure("ERROR: setting interface address without mask is no longer supported.");
    if (action === "replace") {
      const error = await process.syscall(() => ifioctl(net.SIOCDIFADDR, new net.ifreq(name)));
      if (error !== 0 && error !== EADDRNOTAVAIL) throw new Failure(`ioctl (SIOCDIFADDR): ${strerror(error)}`);
    }
    const error = await process.syscall(() =>
      ifioctl(net.SIOCAIFADDR, new in_aliasreq(name, address, mask, this.broadcast)),
    );
    if (error !== 0) throw new Failure(`ioctl (SIOCAIFADDR): ${strerror(error)}`);
  }
}
