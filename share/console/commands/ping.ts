import { NS_PER_MS, NS_PER_SECOND, scheduler } from "../../../sys/kern/scheduler";
import { strerror } from "../../../sys/libkern/errno";
import { atBoot } from "../../../sys/libkern/sysinit";
import { formatIpv4, parseIpv4 } from "../../../sys/netinet/addressText";
import type { Echo } from "../../../sys/netinet/echo";
import { ICMP_MINLEN } from "../../../sys/netinet/icmp";
import { findInetAddress } from "../../../sys/netinet/in_var";
import { type EchoRequest, MAX_ECHO_SIZE, onEchoReply, sendEchoRequest } from "../../../sys/netinet/ip_icmp";
import { Flags, interval, MAX_WAIT_SECONDS, wholeNumber } from "../getopt";
import { type Command, EX_USAGE, Failure, type Process } from "../process";

const NO_REPLY = 2;
const EX_NOHOST = 68;
/** Less data has no room for a timestamp, so FreeBSD shows no times. */
const TIMEVAL_LEN = 8;

/** Stands for the process id, which tells one ping's replies from another's. */
let lastId = 0;
atBoot(() => (lastId = 0));

function resolve(host: string): number {
  const address = parseIpv4(host === "localhost" ? "127.0.0.1" : host);
  if (address === null) throw new Failure(`cannot resolve ${host}: Name does not resolve`, EX_NOHOST);
  return address;
}

class Pinger {
  transmitted = 0;
  received = 0;
  /** What has arrived and is not yet shown. */
  private readonly lines: string[] = [];
  private duplicates = 0;
  private readonly sent = new Map<number, { readonly at: number; answered: boolean }>();
  private readonly times = { min: Infinity, max: 0, sum: 0, squares: 0 };

  constructor(
    private readonly process: Process,
    private readonly request: Omit<EchoRequest, "seq">,
    private readonly quiet: boolean,
  ) {}

  async send(): Promise<void> {
    const seq = this.transmitted++ & 0xffff;
    this.sent.set(seq, { at: scheduler.now, answered: false });
    const error = await this.process.syscall(() => sendEchoRequest({ ...this.request, seq }));
    if (error !== 0) this.process.warn(`sendto: ${strerror(error)}`);
  }

  hear({ id, seq, src, ttl, payload }: Echo): void {
    const sent = id === this.request.id ? this.sent.get(seq) : undefined;
    if (sent === undefined) return;
    const ms = (scheduler.now - sent.at) / NS_PER_MS;
    const { times } = this;
    times.min = Math.min(times.min, ms);
    times.max = Math.max(times.max, ms);
    times.sum += ms;
    times.squares += ms * ms;
    const notes = `${this.isTimed ? ` time=${ms.toFixed(3)} ms` : ""}${sent.answered ? " (DUP!)" : ""}`;
    this.lines.push(
      `${ICMP_MINLEN + payload.length} bytes from ${formatIpv4(src)}: icmp_seq=${seq} ttl=${ttl}${notes}`,
    );
    if (sent.answered) this.duplicates++;
    else this.received++;
    sent.answered = true;
  }

  /** Shows replies as they come, until the clock reads `end` or there are `enough`. */
  async listen(end: number, enough: number): Promise<void> {
    do {
      await this.process.wait(end - scheduler.now, () => this.lines.length > 0);
      for (const line of this.lines.splice(0)) if (!this.quiet) this.process.print(line);
    } while (scheduler.now < end && this.received < enough && !this.process.interrupted);
  }

  summarise(host: string): void {
    const { process, transmitted, received, duplicates, times } = this;
    const loss = ((100 * (transmitted - received)) / transmitted).toFixed(1);
    const extra = duplicates > 0 ? `+${duplicates} duplicates, ` : "";
    process.print(`\n--- ${host} ping statistics ---`);
    process.print(`${transmitted} packets transmitted, ${received} packets received, ${extra}${loss}% packet loss`);
    if (received === 0 || !this.isTimed) return;
    const mean = times.sum / (received + duplicates);
    const deviation = Math.sqrt(Math.max(0, times.squares / (received + duplicates) - mean * mean));
    const figures = [times.min, mean, times.max, deviation].map((ms) => ms.toFixed(3));
    process.print(`round-trip min/avg/max/stddev = ${figures.join("/")} ms`);
  }

  private get isTimed(): boolean {
    return this.request.size >= TIMEVAL_LEN;
  }
}

export const ping: Command = {
  name: "ping",
  summary: "send echo requests; the gateway answers for any address that ends in .1",
  usage: ["[-4Dnoq] [-c count] [-i wait] [-S src_addr] [-s packetsize] [-t timeout] [-W waittime] host"],
  usageStatus: EX_USAGE,
  async run(process) {
    const flags = new Flags(process.args, "4c:Di:noqS:s:t:W:", { anywhere: true }).expectOperands(1);
    const number = (letter: string, what: string, least: number, most: number, fallback: number): number => {
      const text = flags.value(letter);
      return text === undefined ? fallback : wholeNumber(text, what, least, most, EX_USAGE);
    };
    const count = number("c", "count of packets to transmit", 1, 2 ** 31 - 1, Infinity);
    const size = number("s", "packet size", 0, MAX_ECHO_SIZE, 56);
    const end = scheduler.now + number("t", "timeout", 1, MAX_WAIT_SECONDS, Infinity) * NS_PER_SECOND;
    const linger = number("W", "wait time", 0, MAX_WAIT_SECONDS * 1000, 10_000) * NS_PER_MS;
    const gap = interval(flags.value("i") ?? "1", EX_USAGE);
    if (gap < NS_PER_MS) throw new Failure("the interval must be at least 0.001 seconds", EX_USAGE);
    const [host] = flags.operands;
    const dst = resolve(host);
    const src = flags.values("S").map(resolve).at(-1);
    if (src !== undefined && findInetAddress(src) === null) throw new Failure("bind: Can't assign requested address");

    const request = { dst, src, size, id: (lastId = (lastId + 1) & 0xffff), dontFragment: flags.has("D") };
    const pinger = new Pinger(process, request, flags.has("q"));
    const enough = flags.has("o") ? 1 : count;
    process.print(
      `PING ${host} (${formatIpv4(dst)})${src === undefined ? "" : ` from ${formatIpv4(src)}`}: ${size} data bytes`,
    );
    if (count === Infinity && end === Infinity) process.runUntilStopped();
    const stopListening = onEchoReply((reply) => pinger.hear(reply));
    do {
      await pinger.send();
      await pinger.listen(Math.min(end, scheduler.now + (pinger.transmitted < count ? gap : linger)), enough);
    } while (pinger.transmitted < count && pinger.received < enough && scheduler.now < end && !process.interrupted);
    stopListening();
    pinger.summarise(host);
    return pinger.received > 0 ? 0 : NO_REPLY;
  },
};
