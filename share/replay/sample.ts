/** A small capture with a little of everything, for those who have none at hand. */

import { arrayOf } from "../../sys/libkern/cIdioms";
import { buildArp, buildPing, buildTcp, buildUdp, type TcpFields } from "../../sys/netinet/frameBuilder";
import { TH_ACK, TH_FIN, TH_PUSH, TH_SYN } from "../../sys/netinet/tcp";
import { concatBytes } from "../capture/byteSource";
import { PcapWriter } from "../capture/writer";

const MSS = 1448;
const SEGMENTS = 24;
/** As a host captures what it hands to TSO. No MTU holds it. */
const SUPER_FRAME_DATA = 30_000;
const START_SECONDS = Date.UTC(2026, 0, 1) / 1000;
const GAP_NANOSECONDS = 100_000;

/** The builders' defaults lead from the gateway to the machine. This is the other way. */
const OUTBOUND = { srcMac: "42:01:0a:80:00:02", dstMac: "42:01:0a:80:00:01", src: "10.128.0.2", dst: "10.128.0.1" };

function download(): Uint8Array[] {
  const timestamps = [1, 1] as const;
  const client = (fields: TcpFields): Uint8Array =>
    buildTcp({ ...OUTBOUND, srcPort: 49152, dstPort: 80, timestamps, ...fields });
  const server = (fields: TcpFields): Uint8Array => buildTcp({ srcPort: 80, dstPort: 49152, timestamps, ...fields });
  const request = "GET /sample HTTP/1.0\r\n\r\n";
  const ack = 1 + request.length;
  const end = 1 + SEGMENTS * MSS;
  return [
    client({ flags: TH_SYN, seq: 0, ack: 0 }),
    server({ flags: TH_SYN | TH_ACK, seq: 0 }),
    client({ flags: TH_ACK | TH_PUSH, payload: request }),
    ...arrayOf(SEGMENTS, (i) => server({ seq: 1 + i * MSS, ack, payload: MSS })),
    server({ flags: TH_FIN | TH_ACK, seq: end, ack }),
    client({ flags: TH_FIN | TH_ACK, seq: ack, ack: end + 1 }),
    server({ seq: end + 1, ack: ack + 1 }),
  ];
}

/** A pcap file. */
export function sampleCapture(): Uint8Array {
  const frames = [
    buildArp(),
    buildArp({ ...OUTBOUND, reply: true }),
    buildPing(),
    buildPing({ ...OUTBOUND, reply: true }),
    buildPing({ ipv6: true }),
    ...download(),
    ...[18, 512, 1472, 4000, 8868].map((payload, i) => buildUdp({ srcPort: 5000 + i, payload })),
    buildUdp({ ipv6: true, payload: 1200 }),
    buildUdp({ vlan: 100, payload: 64 }),
    buildTcp({ ...OUTBOUND, srcPort: 49153, flags: TH_ACK | TH_PUSH, payload: SUPER_FRAME_DATA }),
  ];
  const chunks: Uint8Array[] = [];
  const writer = new PcapWriter((chunk) => chunks.push(chunk));
  frames.forEach((frame, i) => writer.write(frame, { seconds: START_SECONDS, nanoseconds: i * GAP_NANOSECONDS }));
  writer.flush();
  return concatBytes(chunks);
}
