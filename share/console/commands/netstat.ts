import { clusterZones, mbufPool } from "../../../sys/kern/mbuf";
import { MSIZE } from "../../../sys/libkern/param";
import * as net from "../../../sys/net/if";
import { interfaces } from "../../../sys/net/ifList";
import { if_getcounter, type if_t } from "../../../sys/net/ifnet";
import { formatIpv4, formatMac, prefixLengthOf } from "../../../sys/netinet/addressText";
import { type in_ifaddr, inetAddresses } from "../../../sys/netinet/in_var";
import { Flags } from "../getopt";
import { type Command, UsageError } from "../process";
import { type Column, formatTable } from "../table";
import { interfaceNames } from "./ifconfig";

interface Statistic extends Column {
  readonly counter: net.ift_counter;
  readonly ofAddress?: (ia: in_ifaddr) => number;
  /** The flag that shows it. */
  readonly flag?: string;
}

const NAMES: readonly Column[] = [
  { title: "Name", width: 5, left: true },
  { title: "Mtu", width: 5 },
  { title: "Network", width: 8, left: true, gap: "  " },
  { title: "Address", width: 8, left: true },
];

const STATISTICS: readonly Statistic[] = [
  { title: "Ipkts", width: 8, counter: net.IFCOUNTER_IPACKETS, ofAddress: (ia) => ia.ifa_ipackets },
  { title: "Ierrs", width: 5, counter: net.IFCOUNTER_IERRORS },
  { title: "Idrop", width: 5, counter: net.IFCOUNTER_IQDROPS },
  { title: "Ibytes", width: 10, counter: net.IFCOUNTER_IBYTES, ofAddress: (ia) => ia.ifa_ibytes, flag: "b" },
  { title: "Opkts", width: 8, counter: net.IFCOUNTER_OPACKETS, ofAddress: (ia) => ia.ifa_opackets },
  { title: "Oerrs", width: 5, counter: net.IFCOUNTER_OERRORS },
  { title: "Obytes", width: 10, counter: net.IFCOUNTER_OBYTES, ofAddress: (ia) => ia.ifa_obytes, flag: "b" },
  { title: "Coll", width: 5, counter: net.IFCOUNTER_COLLISIONS },
  { title: "Drop", width: 5, counter: net.IFCOUNTER_OQDROPS, flag: "d" },
];

function rowsOf(ifp: if_t, statistics: readonly Statistic[]): (string | number)[][] {
  const name = (ifp.if_flags & net.IFF_UP) === 0 ? `${ifp.if_xname}*` : ifp.if_xname;
  const counts = statistics.map(({ counter }) => if_getcounter(ifp, counter));
  return [
    [name, ifp.if_mtu, `<Link#${ifp.if_index}>`, formatMac(ifp.lladdr), ...counts],
    ...inetAddresses(ifp).map((ia) => [
      name,
      "-",
      `${formatIpv4(ia.ia_subnet)}/${prefixLengthOf(ia.ia_subnetmask)}`,
      formatIpv4(ia.ia_addr),
      ...statistics.map(({ ofAddress }) => ofAddress?.(ia) ?? "-"),
    ]),
  ];
}

/** No zone here has a limit, which FreeBSD shows as 0. There is no secondary zone, and no request ever waits. */
function mbufStatistics(): string {
  const mbufs = { ledger: mbufPool.ledger, cached: mbufPool.cached, size: MSIZE };
  const zones = [mbufs, ...clusterZones];
  const [inUse, clusters, pages, jumbo9, jumbo16] = zones.map(
    ({ ledger, cached }) => `${ledger.live}/${cached}/${ledger.live + cached}`,
  );
  const current = Math.floor(zones.reduce((sum, { ledger, size }) => sum + ledger.live * size, 0) / 1024);
  const cache = Math.floor(zones.reduce((sum, { cached, size }) => sum + cached * size, 0) / 1024);
  const denied = zones.map(({ size }) => mbufPool.denied.get(size) ?? 0);
  return `${inUse} mbufs in use (current/cache/total)
${clusters}/0 mbuf clusters in use (current/cache/total/max)
0/0 mbuf+clusters out of packet secondary zone in use (current/cache)
${pages}/0 4k (page size) jumbo clusters in use (current/cache/total/max)
${jumbo9}/0 9k jumbo clusters in use (current/cache/total/max)
${jumbo16}/0 16k jumbo clusters in use (current/cache/total/max)
${current}K/${cache}K/${current + cache}K bytes allocated to network (current/cache/total)
${denied[0]}/${denied[1]}/0 requests for mbufs denied (mbufs/clusters/mbuf+clusters)
0/0/0 requests for mbufs delayed (mbufs/clusters/mbuf+clusters)
0/0/0 requests for jumbo clusters delayed (4k/9k/16k)
${denied.slice(2).join("/")} requests for jumbo clusters denied (4k/9k/16k)
`;
}

export const netstat: Command = {
  name: "netstat",
  summary: "show the counters of interfaces, or of mbufs",
  usage: ["-i | -I interface [-bdnW]", "-m"],
  complete: interfaceNames,
  async run(process) {
    // Addresses are always numeric (-n), and columns always wide enough (-W).
    const flags = new Flags(process.args, "bdI:imnW").expectOperands(0);
    if (flags.has("m") === (flags.has("i") || flags.has("I"))) throw new UsageError();
    const statistics = STATISTICS.filter(({ flag }) => flag === undefined || flags.has(flag));
    const rows = (): (string | number)[][] =>
      interfaces()
        .filter(({ if_xname }) => if_xname === (flags.value("I") ?? if_xname))
        .flatMap((ifp) => rowsOf(ifp, statistics));
    process.stdout(
      flags.has("m") ? mbufStatistics() : formatTable([...NAMES, ...statistics], await process.syscall(rows)),
    );
    return 0;
  },
};
