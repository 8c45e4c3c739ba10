/** How ifconfig shows an interface. */

import * as net from "../../../sys/net/if";
import { ifioctl } from "../../../sys/net/ifioctl";
import {
  IFM_ACTIVE,
  IFM_AUTO,
  IFM_AVALID,
  IFM_ETHER,
  IFM_MANUAL,
  IFM_NONE,
  IFM_TMASK,
  ifmediareq,
} from "../../../sys/net/ifmedia";
import type { if_t } from "../../../sys/net/ifnet";
import { formatIpv4, formatMac } from "../../../sys/netinet/addressText";
import { inetAddresses } from "../../../sys/netinet/in_var";

const FLAG_NAMES = {
  UP: net.IFF_UP,
  BROADCAST: net.IFF_BROADCAST,
  DEBUG: net.IFF_DEBUG,
  RUNNING: net.IFF_DRV_RUNNING,
  NOARP: net.IFF_NOARP,
  PROMISC: net.IFF_PROMISC,
  ALLMULTI: net.IFF_ALLMULTI,
  DRV_OACTIVE: net.IFF_DRV_OACTIVE,
  SIMPLEX: net.IFF_SIMPLEX,
  MULTICAST: net.IFF_MULTICAST,
  LOWER_UP: net.IFF_LOWER_UP,
};

const OPTION_NAMES = {
  RXCSUM: net.IFCAP_RXCSUM,
  TXCSUM: net.IFCAP_TXCSUM,
  JUMBO_MTU: net.IFCAP_JUMBO_MTU,
  TSO4: net.IFCAP_TSO4,
  TSO6: net.IFCAP_TSO6,
  LRO: net.IFCAP_LRO,
  RXCSUM_IPV6: net.IFCAP_RXCSUM_IPV6,
  TXCSUM_IPV6: net.IFCAP_TXCSUM_IPV6,
};

export const MEDIA_NAMES = new Map([
  [IFM_AUTO, "autoselect"],
  [IFM_MANUAL, "manual"],
  [IFM_NONE, "none"],
]);

function bits(value: number, names: Readonly<Record<string, number>>): string {
  const set = Object.keys(names).filter((name) => (value & names[name]) !== 0);
  return value === 0 ? "0" : `${value.toString(16)}<${set.join(",")}>`;
}

function mediaName(word: number): string {
  return MEDIA_NAMES.get(word & IFM_TMASK) ?? "<unknown subtype>";
}

function mediaLines({ ifm_current, ifm_active, ifm_status, ifm_ulist }: ifmediareq, supported: boolean): string[] {
  const type = (ifm_current & IFM_ETHER) === 0 ? "" : "Ethernet ";
  const lines = [
    `media: ${type}${mediaName(ifm_current)}${ifm_active === ifm_current ? "" : ` (${mediaName(ifm_active)})`}`,
  ];
  if ((ifm_status & IFM_AVALID) !== 0)
    lines.push(`status: ${(ifm_status & IFM_ACTIVE) === 0 ? "no carrier" : "active"}`);
  if (supported) lines.push("supported media:", ...ifm_ulist.map((word) => `\tmedia ${mediaName(word)}`));
  return lines;
}

export interface StatusOptions {
  /** Add what the interface could do. */
  readonly supported: boolean;
  /** Show only the addresses of this family. */
  readonly family: "inet" | "ether" | null;
}

/** Must run in a kernel thread. */
export async function interfaceStatus(ifp: if_t, { supported, family }: StatusOptions): Promise<string> {
  const media = new ifmediareq(ifp.if_xname);
  const hasMedia = (await ifioctl(net.SIOCGIFMEDIA, media)) === 0;
  const ifr = new net.ifreq(ifp.if_xname);
  for (const request of [net.SIOCGIFFLAGS, net.SIOCGIFCAP, net.SIOCGIFMTU]) await ifioctl(request, ifr);
  const flags = ifr.ifr_flags | ((media.ifm_status & IFM_ACTIVE) === 0 ? 0 : net.IFF_LOWER_UP);

  const lines = [`${ifp.if_xname}: flags=${bits(flags, FLAG_NAMES)} metric 0 mtu ${ifr.ifr_mtu}`];
  lines.push(`options=${bits(ifr.ifr_curcap, OPTION_NAMES)}`);
  if (supported) lines.push(`capabilities=${bits(ifr.ifr_reqcap, OPTION_NAMES)}`);
  if (family !== "inet") lines.push(`ether ${formatMac(ifp.lladdr)}`);
  for (const { ia_addr, ia_subnetmask, ia_broadaddr } of family === "ether" ? [] : inetAddresses(ifp)) {
    lines.push(
      `inet ${formatIpv4(ia_addr)} netmask 0x${ia_subnetmask.toString(16)} broadcast ${formatIpv4(ia_broadaddr)}`,
    );
  }
  if (hasMedia && family === null) lines.push(...mediaLines(media, supported));
  return lines.join("\n\t");
}
