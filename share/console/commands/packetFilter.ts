/** The everyday part of pcap-filter(7). As there, `and` and `or` bind equally, from the left. */

import { ETHERTYPE_ARP } from "../../../sys/net/ethernet";
import { formatIpv4, formatIpv6, parseIpv4, parseIpv6 } from "../../../sys/netinet/addressText";
import type { FrameLayout } from "../../../sys/netinet/frameLayout";
import { arpAt, isEtherArp } from "../../../sys/netinet/if_arp";
import { IPPROTO_ICMP, IPPROTO_ICMPV6, IPPROTO_TCP, IPPROTO_UDP } from "../../../sys/netinet/in";
import { wholeNumber } from "../getopt";
import { Failure } from "../process";
import { addressAt, portsOf } from "./packetText";

type Test = (frame: FrameLayout) => boolean;

const MAX_WORDS = 1000;

const PROTOCOLS = new Map<string, Test>([
  ["arp", ({ etherType }) => etherType === ETHERTYPE_ARP],
  ["vlan", ({ vlanTags }) => vlanTags > 0],
  ["ip", ({ ipVersion }) => ipVersion === 4],
  ["ip6", ({ ipVersion }) => ipVersion === 6],
  ["icmp", ({ protocol }) => protocol === IPPROTO_ICMP],
  ["icmp6", ({ protocol }) => protocol === IPPROTO_ICMPV6],
  ["tcp", ({ protocol }) => protocol === IPPROTO_TCP],
  ["udp", ({ protocol }) => protocol === IPPROTO_UDP],
]);

function hostsOf(frame: FrameLayout): string[] {
  const { bytes, l3, end, etherType, ipVersion, source, destination } = frame;
  const isArp = etherType === ETHERTYPE_ARP && isEtherArp(bytes, l3, end);
  const places = isArp ? [l3 + arpAt.spa, l3 + arpAt.tpa] : ipVersion === 0 ? [] : [source, destination];
  return places.map((at) => addressAt(frame, at));
}

function canonicalHost(text: string): string {
  const [v4, v6] = [parseIpv4(text), parseIpv6(text)];
  if (v4 !== null) return formatIpv4(v4);
  if (v6 !== null) return formatIpv6(v6);
  throw new Failure(`unknown host '${text}'`);
}

class FilterParser {
  constructor(private readonly words: string[]) {}

  whole(): Test {
    const test = this.expression();
    return this.words.length === 0 ? test : this.refuse();
  }

  private expression(): Test {
    let test = this.term();
    for (let joint; (joint = this.take("and", "&&", "or", "||"));) {
      const [left, right] = [test, this.term()];
      test =
        joint === "and" || joint === "&&"
          ? (frame) => left(frame) && right(frame)
          : (frame) => left(frame) || right(frame);
    }
    return test;
  }

  private term(): Test {
    if (this.take("not", "!")) {
      const test = this.term();
      return (frame) => !test(frame);
    }
    if (this.take("(")) {
      const test = this.expression();
      return this.take(")") ? test : this.refuse();
    }
    const protocol = PROTOCOLS.get(this.take(...PROTOCOLS.keys()) ?? "");
    if (protocol === undefined) return this.endpoint();
    if (!["src", "dst", "host", "port"].includes(this.words[0])) return protocol;
    const endpoint = this.endpoint();
    return (frame) => protocol(frame) && endpoint(frame);
  }

  private endpoint(): Test {
    const side = this.take("src", "dst");
    const kind = this.take("host", "port") ?? side ?? this.refuse();
    const text = this.words.shift() ?? this.refuse();
    const wanted = kind === "port" ? wholeNumber(text, "port", 0, 0xffff) : canonicalHost(text);
    const endsOf: (frame: FrameLayout) => (string | number)[] = kind === "port" ? portsOf : hostsOf;
    return (frame) => endsOf(frame).some((end, i) => end === wanted && side !== (i === 0 ? "dst" : "src"));
  }

  private take(...choices: string[]): string | undefined {
    return choices.includes(this.words[0]) ? this.words.shift() : undefined;
  }

  private refuse(): never {
    const known = `${[...PROTOCOLS.keys()].join(", ")}, src, dst, host, port, and, or, not`;
    throw new Failure(`can't parse filter expression at ${this.words[0] ?? "its end"}: the words are ${known}`);
  }
}

export function compileFilter(expression: string): Test {
  const words = expression.match(/[()!]|[^\s()!]+/g);
  if (words === null) return () => true;
  if (words.length > MAX_WORDS) throw new Failure(`a filter has at most ${MAX_WORDS} words`);
  return new FilterParser(words).whole();
}
