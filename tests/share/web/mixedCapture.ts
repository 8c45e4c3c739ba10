import { concatBytes } from "../../../share/capture/byteSource";
import { PcapngWriter } from "../../../share/capture/writer";
import { buildTcp, buildUdp } from "../../../sys/netinet/frameBuilder";

/** Each round has a small frame, a large one, one with a tag and one beyond the MTU. */
export function mixedCapture(rounds: number) {
  const chunks = [];
  const writer = new PcapngWriter((chunk) => void chunks.push(chunk.slice()));
  const id = writer.addInterface("test");
  for (let i = 0; i < rounds; i++) {
    const frames = [
      buildUdp({ payload: 20, srcPort: 1000 + i }),
      buildTcp({ payload: 1000, seq: 1000 * i }),
      buildUdp({ payload: 30, vlan: 7, ipId: i }),
      buildUdp({ payload: 9000, ipId: i }),
    ];
    for (const frame of frames) writer.write(id, frame, { seconds: i, nanoseconds: 0 }, frame.length);
  }
  writer.flush();
  return concatBytes(chunks);
}
