import { expect } from "chai";
import { type GvnicConfig, resolveConfig } from "../../../dev/gvnic/profiles";
import { PEER_ADDRESS, PEER_MAC, GUEST_ADDRESS } from "../../../share/qemu/addresses";
import { wireToPort } from "../../../share/qemu/wires";
import { arp, ping } from "../../support/frames";
import { until } from "../../support/processes";

describe("the wire to the port", () => {
  const configs: GvnicConfig[] = [
    { format: "gqi-rda" },
    { format: "dqo-qpl", mtu: 9216 },
    { format: "dqo-rda", mtu: 8000 },
    { profile: "legacy", mtu: 68 },
  ];
  for (const config of configs) {
    it(`answers ARP and the largest ping, for a guest with ${JSON.stringify(config)}`, async () => {
      const heard: Buffer[] = [];
      const receive = (bytes: Uint8Array, at: number, length: number) =>
        heard.push(Buffer.from(bytes.slice(at, at + length)));
      const device = { spec: resolveConfig(config), sink: null, receive };
      const unplug = await wireToPort(device, 1);

      const route = { srcMac: device.spec.mac, dstMac: PEER_MAC, src: GUEST_ADDRESS, dst: PEER_ADDRESS };
      const request = ping({ ...route, payload: device.spec.mtu - 28 });
      for (const frame of [arp(route), request]) device.sink(frame, 0, frame.length);
      await until(
        () => heard.length >= 2,
        () => "two answers",
      );
      await unplug();

      const [arpReply, echoReply] = heard;
      expect(arpReply.toString("hex", 20, 32)).to.equal("0002" + "42010a800001" + "0a800001");
      expect(echoReply[34]).to.equal(0);
      expect(echoReply.subarray(38)).to.deep.equal(Buffer.from(request.subarray(38)));
    });
  }
});
