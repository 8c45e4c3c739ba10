/** net/if.h and sys/sockio.h: an interface's flags, capabilities, counters and requests. */

export const IFF_UP = 0x1;
export const IFF_BROADCAST = 0x2;
export const IFF_DEBUG = 0x4;
export const IFF_DRV_RUNNING = 0x40;
export const IFF_NOARP = 0x80;
export const IFF_PROMISC = 0x100;
export const IFF_ALLMULTI = 0x200;
export const IFF_DRV_OACTIVE = 0x400;
export const IFF_SIMPLEX = 0x800;
export const IFF_MULTICAST = 0x8000;
/** Never stored: ifconfig shows it while the link is up. */
export const IFF_LOWER_UP = 0x1000000;
/** The flags that SIOCSIFFLAGS leaves alone. */
export const IFF_CANTCHANGE =
  IFF_BROADCAST | IFF_DRV_RUNNING | IFF_DRV_OACTIVE | IFF_SIMPLEX | IFF_MULTICAST | IFF_ALLMULTI | IFF_PROMISC;

export const IFCAP_RXCSUM = 0x1;
export const IFCAP_TXCSUM = 0x2;
export const IFCAP_JUMBO_MTU = 0x20;
export const IFCAP_TSO4 = 0x100;
export const IFCAP_TSO6 = 0x200;
export const IFCAP_LRO = 0x400;
export const IFCAP_RXCSUM_IPV6 = 0x200000;
export const IFCAP_TXCSUM_IPV6 = 0x400000;
export const IFCAP_TSO = IFCAP_TSO4 | IFCAP_TSO6;

export const IFT_ETHER = 6;

export const IF_MINMTU = 72;
export const IF_MAXMTU = 65535;

export const LINK_STATE_UNKNOWN = 0;
export const LINK_STATE_DOWN = 1;
export const LINK_STATE_UP = 2;

export const SIOCSIFADDR = 0x8020690c;
export const SIOCSIFFLAGS = 0x80206910;
export const SIOCGIFFLAGS = 0xc0206911;
export const SIOCDIFADDR = 0x80206919;
export const SIOCSIFCAP = 0x8020691e;
export const SIOCGIFCAP = 0xc020691f;
export const SIOCAIFADDR = 0x8044692b;
export const SIOCADDMULTI = 0x80206931;
export const SIOCGIFMTU = 0xc0206933;
export const SIOCSIFMTU = 0x80206934;
export const SIOCSIFMEDIA = 0xc0206937;
export const SIOCGIFMEDIA = 0xc0306938;

/** One of the IFCOUNTER_ numbers. */
export type ift_counter = number;

export const IFCOUNTER_IPACKETS = 0;
export const IFCOUNTER_IERRORS = 1;
export const IFCOUNTER_OPACKETS = 2;
export const IFCOUNTER_OERRORS = 3;
export const IFCOUNTER_COLLISIONS = 4;
export const IFCOUNTER_IBYTES = 5;
export const IFCOUNTER_OBYTES = 6;
export const IFCOUNTER_IMCASTS = 7;
export const IFCOUNTER_OMCASTS = 8;
export const IFCOUNTER_IQDROPS = 9;
export const IFCOUNTER_OQDROPS = 10;
export const IFCOUNTER_NOPROTO = 11;
export const IFCOUNTERS = 12;

/** The argument of an interface ioctl. In C the fields after the name are a union. */
export class ifreq {
  /** All 32 bits, which C splits between ifr_flags and ifr_flagshigh. */
  ifr_flags = 0;
  ifr_mtu = 0;
  ifr_reqcap = 0;
  ifr_curcap = 0;
  ifr_media = 0;
  /** An IPv4 address. */
  ifr_addr = 0;

  constructor(public ifr_name = "") {}
}
