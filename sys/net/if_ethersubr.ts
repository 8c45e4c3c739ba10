/** What all Ethernet drivers share: attach, detach, the default ioctls, and input. */

import { M_BCAST, m_freem, M_MCAST, type mbuf } from "../kern/mbuf";
import { chainToBytes, readChain } from "../kern/mbufBytes";
import { be16dec, toHex } from "../libkern/bytes";
import { EINVAL, type errno_t } from "../libkern/errno";
import { panic } from "../libkern/panic";
import { arpintr } from "../netinet/if_ether";
import { in_ifdetach } from "../netinet/in_control";
import { ip_input } from "../netinet/ip_input";
import { BPF_MTAP } from "./bpf";
import {
  ETHER_ADDR_LEN,
  ETHER_HDR_LEN,
  etherbroadcastaddr,
  ETHERMTU,
  ETHERTYPE_ARP,
  ETHERTYPE_IP,
  isMacAt,
} from "./ethernet";
import {
  IFCOUNTER_IBYTES,
  IFCOUNTER_IERRORS,
  IFCOUNTER_IMCASTS,
  IFCOUNTER_NOPROTO,
  IFF_UP,
  type ifreq,
  SIOCSIFADDR,
  SIOCSIFMTU,
} from "./if";
import { if_attach, if_detach } from "./ifList";
import { if_inc_counter, if_printf, type if_t, liveIfnet } from "./ifnet";

/** Sets the MTU to 1500, whatever the driver chose before. */
export function ether_ifattach(ifp: if_t | null, lla: Uint8Array): void {
  ifp = liveIfnet(ifp, "ether_ifattach");
  if (lla.length < ETHER_ADDR_LEN) panic(`ether_ifattach: an address of ${lla.length} bytes`);
  ifp.if_mtu = ETHERMTU;
  if_attach(ifp);
  ifp.if_input = ether_input;
  ifp.lladdr = Uint8Array.from(lla.subarray(0, ETHER_ADDR_LEN));
  if (ifp.lladdr.some((byte) => byte !== 0)) if_printf(ifp, "Ethernet address: %s\n", toHex(ifp.lladdr, ":"));
}

export async function ether_ifdetach(ifp: if_t | null): Promise<void> {
  ifp = liveIfnet(ifp, "ether_ifdetach");
  await if_detach(ifp);
  in_ifdetach(ifp);
}

export async function ether_ioctl(ifp: if_t | null, command: number, data: ifreq): Promise<errno_t> {
  ifp = liveIfnet(ifp, "ether_ioctl");
  switch (command) {
    case SIOCSIFADDR:
      if (ifp.if_init === null) panic(`ether_ioctl: "${ifp.if_xname}" has no if_init`);
      ifp.if_flags |= IFF_UP;
      await ifp.if_init(ifp.if_softc);
      return 0;
    case SIOCSIFMTU:
      if (data.ifr_mtu > ETHERMTU) return EINVAL;
      ifp.if_mtu = data.ifr_mtu;
      return 0;
    default:
      return EINVAL;
  }
}

const header = new Uint8Array(ETHER_HDR_LEN);

export function ether_input(ifp: if_t, m: mbuf): void {
  if ((ifp.if_flags & IFF_UP) === 0) return m_freem(m);
  if (m.m_len < ETHER_HDR_LEN) {
    if_printf(ifp, "discard frame w/o leading ethernet header (len %d pkt len %d)\n", m.m_len, m.m_pkthdr.len);
    if_inc_counter(ifp, IFCOUNTER_IERRORS, 1);
    return m_freem(m);
  }
  readChain(m, 0, header, 0, ETHER_HDR_LEN);
  const isMulticast = (header[0] & 1) !== 0;
  if (isMulticast) {
    m.m_flags |= isMacAt(header, 0, etherbroadcastaddr) ? M_BCAST : M_MCAST;
    if_inc_counter(ifp, IFCOUNTER_IMCASTS, 1);
  }
  BPF_MTAP(ifp, m);
  if_inc_counter(ifp, IFCOUNTER_IBYTES, m.m_pkthdr.len);

  const isOurs = isMulticast || isMacAt(header, 0, ifp.lladdr);
  if (!isOurs || !ether_demux(ifp, m, be16dec(header, 2 * ETHER_ADDR_LEN))) if_inc_counter(ifp, IFCOUNTER_NOPROTO, 1);
  m_freem(m);
}

/** Whether some protocol wanted the packet. They copy what they keep. */
function ether_demux(ifp: if_t, m: mbuf, type: number): boolean {
  if (type === ETHERTYPE_IP) ip_input(ifp, m);
  else if (type === ETHERTYPE_ARP) arpintr(ifp, chainToBytes(m));
  else return false;
  return true;
}
