import { NET_EPOCH_ENTER, NET_EPOCH_EXIT } from "../../sys/kern/epoch";
import { m_freem, type mbuf, pkthdr } from "../../sys/kern/mbuf";
import { chainFromBytes, chainToBytes } from "../../sys/kern/mbufBytes";
import { scheduler } from "../../sys/kern/scheduler";
import { BPF_MTAP } from "../../sys/net/bpf";
import * as If from "../../sys/net/if";
import { ether_ifattach, ether_ifdetach, ether_ioctl } from "../../sys/net/if_ethersubr";
import { ifioctl } from "../../sys/net/ifioctl";
import * as ifnet from "../../sys/net/ifnet";
import { netmaskOf, parseIpv4 } from "../../sys/netinet/addressText";
import { in_aliasreq } from "../../sys/netinet/in_control";
import { useKernel } from "./kernel";

export function ipv4(text: string) {
  return parseIpv4(text) ?? NaN;
}

/** What a test can ask of a packet after it is freed. It frees the packet. */
export function consume(m: mbuf) {
  const shape = [];
  for (let piece: mbuf | null = m; piece !== null; piece = piece.m_next) shape.push(piece.m_len);
  const header = new pkthdr();
  header.assign(m.m_pkthdr);
  const packet = { bytes: chainToBytes(m), shape, header };
  m_freem(m);
  return packet;
}

export function inEpoch<T>(body: () => T) {
  NET_EPOCH_ENTER();
  const result = body();
  NET_EPOCH_EXIT();
  return result;
}

/** An Ethernet driver with no device. Unit 0 has the address that frames are built for by default. */
export class FakeDriver {
  readonly ifp = ifnet.if_alloc(If.IFT_ETHER);
  readonly sent: ReturnType<typeof consume>[] = [];
  /** The names of the methods called, and the command of each ioctl. */
  readonly calls: (string | number)[] = [];
  /** What if_ioctl and if_transmit return, if not 0. */
  error = 0;
  ioctlNs = 0;
  wire: (frame: Uint8Array) => void = () => {};

  constructor(unit = 0, prepare: (ifp: ifnet.if_t) => void = () => {}) {
    const { ifp } = this;
    ifnet.if_initname(ifp, "fake", unit);
    ifnet.if_setsoftc(ifp, this);
    ifnet.if_setflags(ifp, If.IFF_BROADCAST | If.IFF_SIMPLEX | If.IFF_MULTICAST);
    ifnet.if_setinitfn(ifp, async (driver: FakeDriver) => driver.init());
    ifnet.if_setioctlfn(ifp, (_, command, data) => this.ioctl(command, data));
    ifnet.if_setqflushfn(ifp, () => void this.calls.push("qflush"));
    ifnet.if_settransmitfn(ifp, (_, m) => this.transmit(m));
    prepare(ifp);
    ether_ifattach(ifp, Uint8Array.of(0x42, 1, 10, 128, 0, 2 + unit));
  }

  private init() {
    this.calls.push("init");
    ifnet.if_setdrvflagbits(this.ifp, If.IFF_DRV_RUNNING, 0);
  }

  private async ioctl(command: number, data: If.ifreq) {
    this.calls.push(command);
    if (this.ioctlNs > 0) await scheduler.sleepFor("fake", this.ioctlNs);
    if (this.error !== 0) return this.error;
    if (command === If.SIOCSIFCAP) ifnet.if_setcapenable(this.ifp, data.ifr_reqcap);
    else if (command !== If.SIOCSIFFLAGS) return ether_ioctl(this.ifp, command, data);
    return 0;
  }

  private transmit(m: mbuf) {
    BPF_MTAP(this.ifp, m);
    const packet = consume(m);
    if (this.error !== 0) return this.error;
    this.sent.push(packet);
    scheduler.spawn("wire", () => this.wire(packet.bytes));
    return 0;
  }

  get frames() {
    return this.sent.map(({ bytes }) => bytes);
  }

  receive(frame: Uint8Array, m = chainFromBytes(frame)) {
    m.m_pkthdr.rcvif = this.ifp;
    inEpoch(() => ifnet.if_input(this.ifp, m));
  }

  request(command: number, fields: Partial<If.ifreq> = {}) {
    return scheduler.run("ifconfig", () => ifioctl(command, Object.assign(new If.ifreq(this.ifp.if_xname), fields)));
  }

  addAddress(address = "10.128.0.2", prefixLength = 20) {
    const request = new in_aliasreq(this.ifp.if_xname, ipv4(address), netmaskOf(prefixLength));
    return scheduler.run("ifconfig", () => ifioctl(If.SIOCAIFADDR, request));
  }

  async detach() {
    await ether_ifdetach(this.ifp);
    ifnet.if_free(this.ifp);
  }
}

/** Like `useKernel`. Gives a function that attaches a fake driver, which is detached before leaks are looked for. */
export function useFakeDrivers() {
  const drivers: FakeDriver[] = [];
  afterEach(async () => {
    for (const driver of drivers.splice(0)) {
      if (driver.ifp.freedBy === null && scheduler.panicked === null)
        await scheduler.run("detach", () => driver.detach());
    }
  });
  useKernel();
  return (prepare?: (ifp: ifnet.if_t) => void) => drivers[drivers.push(new FakeDriver(drivers.length, prepare)) - 1];
}
