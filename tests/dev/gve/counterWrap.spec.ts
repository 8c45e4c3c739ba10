/** Four billion descriptors would take too long, so each test moves the driver's counter and the device's alike. */

import { expect } from "chai";
import { distinct, expectFrames, sized } from "./packets";
import { DQO_FORMATS, FORMATS, inEach, RING, running } from "./vm";

const WRAP = 2 ** 32;

describe("at the 32-bit wrap of its free-running counters", () => {
  for (const before of [1, 2, 3, 100, RING, RING + 1]) {
    it(`GQI transmit fills its ring and no more, from ${before} descriptors before it`, async () => {
      const vm = await running("gqi-qpl", { faults: { "tx-hold-completions": {} } });
      const [tx] = vm.priv.tx;
      tx.req = tx.done = WRAP - before;
      vm.device.fastForward("txq0", WRAP - before);

      const frames = distinct(300, 100);
      expectFrames(await vm.send(...frames), frames.slice(0, 126));
      vm.nic.clearFault();
      expectFrames(await vm.send(), frames.slice(126));
      vm.expectLeaves("txq0", { tx_posted_desc: 600 - before, tx_completed_desc: 600 - before, tx_packets: 300 });
    });
  }

  inEach(FORMATS, (format) => {
    it("receive loses nothing, not even a jumbo frame that lies across it", async () => {
      const vm = await running(format, { ifconfig: "mtu 8896" });
      const [rx] = vm.priv.rx;
      const ahead = rx.fill_cnt;
      rx.cnt += WRAP - 2 * RING;
      rx.fill_cnt += WRAP - 2 * RING;
      if (format === "gqi-qpl") vm.device.fastForward("rxq0", WRAP - 2 * RING);

      await vm.expectReceives(...distinct(2 * RING - 2, 300));
      vm.expectLeaves("rxq0", { rx_completed_desc: WRAP - 2, num_desc_posted: ahead - 2 });
      await vm.expectReceives(sized(7000), ...distinct(RING, 300));
      vm.expectLeaves("rxq0", { rx_completed_desc: RING + 2, num_desc_posted: ahead + RING + 2 });
      expect([rx.cnt, rx.fill_cnt]).to.deep.equal([RING + 2, ahead + RING + 2]);
    });
  });

  inEach(DQO_FORMATS, (format) => {
    it("transmit's descriptor counts start again from 0", async () => {
      const vm = await running(format);
      const [tx] = vm.priv.tx;
      tx.req = tx.done = WRAP - 3;
      await vm.expectSends(...distinct(5, 100));
      expect([tx.req, tx.done]).to.deep.equal([7, 2]);
    });
  });

  for (const before of [2, 1024, 1026]) {
    it(`DQO QPL transmit uses all its buffers and no more, from ${before} buffers before it`, async () => {
      const vm = await running("dqo-qpl", { nic: { txRingSize: 2048 }, faults: { "tx-late-read": {} } });
      const { dqo } = vm.priv.tx[0];
      dqo.qpl_bufs_consumed = WRAP - before;
      dqo.qpl_bufs_produced.value = dqo.qpl_bufs_produced_cached = (WRAP - before + 1024) % WRAP;

      const frames = distinct(300, 8000);
      for (const frame of frames) vm.transmit(frame);
      vm.expectLeaves("txq0", { tx_posted_desc: 256 * 5 });
      expectFrames(await vm.send(), frames);
      expect([dqo.qpl_bufs_consumed, dqo.qpl_bufs_produced.value]).to.deep.equal([1200 - before, 2224 - before]);
    });
  }

  for (const before of [1, 2, 5]) {
    it(`the admin queue runs every command, from ${before} before it`, async () => {
      const vm = await running("gqi-qpl");
      vm.device.fastForward("adminq", WRAP - before - vm.priv.adminq_prod_cnt);
      vm.priv.adminq_prod_cnt = WRAP - before;
      await vm.sh("ifconfig gve0 mtu 1460");
      vm.expectLeaves("adminq_stats", { adminq_prod_cnt: 9 - before, adminq_cmd_fail: 0, adminq_timeouts: 0 });
      expect([vm.device.inspect().mtu, vm.resets]).to.deep.equal([1460, 0]);
      await vm.expectPing();
    });
  }
});
