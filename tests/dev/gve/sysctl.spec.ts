import { expect } from "chai";
import { findSysctl, walkSysctl } from "../../../sys/kern/sysctlUser";
import { FORMATS, inEach, loaded, running, type Vm } from "./vm";

const words = (text: string) => text.trim().split(/\s+/);

/** In the order of their creation. The tests of receive and transmit make each queue's counters move. */
const LEAVES = {
  "hw.gve": words("disable_hw_lro allow_4k_rx_buffers queue_format driver_version"),
  "dev.gve.0.rxq0": words(`
    rx_bytes rx_packets rx_copybreak_cnt rx_frag_flip_cnt rx_frag_copy_cnt rx_dropped_pkt rx_dropped_pkt_desc_err
    rx_dropped_pkt_buf_post_fail rx_dropped_pkt_mbuf_alloc_fail rx_mbuf_dmamap_err rx_mbuf_mclget_null
    rx_completed_desc num_desc_posted`),
  "dev.gve.0.txq0": words(`
    tx_posted_desc tx_completed_desc tx_packets tx_tso_packets tx_bytes tx_delayed_pkt_nospace_device
    tx_dropped_pkt_nospace_bufring tx_dropped_pkt_vlan tx_delayed_pkt_nospace_descring tx_delayed_pkt_nospace_compring
    tx_delayed_pkt_nospace_qpl_bufs tx_delayed_pkt_tsoerr tx_mbuf_collapse tx_mbuf_defrag tx_mbuf_defrag_err
    tx_mbuf_dmamap_enomem_err tx_mbuf_dmamap_err tx_timeout`),
  "dev.gve.0.adminq_stats": words(`
    adminq_prod_cnt adminq_cmd_fail adminq_timeouts adminq_describe_device_cnt adminq_cfg_device_resources_cnt
    adminq_register_page_list_cnt adminq_unregister_page_list_cnt adminq_create_tx_queue_cnt adminq_create_rx_queue_cnt
    adminq_destroy_tx_queue_cnt adminq_destroy_rx_queue_cnt adminq_get_ptype_map_cnt adminq_dcfg_device_resources_cnt
    adminq_set_driver_parameter_cnt adminq_verify_driver_compatibility_cnt`),
  "dev.gve.0.main_stats": words("interface_up_cnt interface_down_cnt reset_cnt"),
  "dev.gve.0": words("num_tx_queues num_rx_queues tx_ring_size rx_ring_size"),
};
const PATHS = Object.entries(LEAVES).flatMap(([node, names]) => names.map((name) => `${node}.${name}`));

/** What the driver has added. The names with % are newbus's. */
function entries() {
  const all = ["hw.gve", "dev.gve.0"].flatMap((path) => walkSysctl(findSysctl(path)));
  return all.filter(({ oid_name }) => !/^(%|0$)/.test(oid_name));
}

function leavesOf(node: string) {
  const members = [...findSysctl(node).oid_children.members.values()];
  return members.filter((oid) => entries().includes(oid) && oid.oid_handler !== null).map(({ oid_name }) => oid_name);
}

function nodesOfQueues() {
  return entries().flatMap(({ oid_name }) => (/^[rt]xq/.test(oid_name) ? [oid_name] : []));
}

function valuesOf(vm: Vm, node: string) {
  return Object.fromEntries(LEAVES[node].map((name) => [name, vm.machine.sysctl(`${node}.${name}`)]));
}

describe("the sysctl tree", () => {
  it("has upstream's 57 leaves, in its order, each with a description", async () => {
    await loaded("gqi-qpl");
    expect(PATHS).to.have.length(57);
    for (const [node, names] of Object.entries(LEAVES)) expect(leavesOf(node), node).to.deep.equal(names);
    expect(entries()).to.have.length(57 + 5);
    for (const { oid_name, oid_descr } of entries()) expect(oid_descr, oid_name).not.to.be.empty;
  });

  it("lets only the queue counts and the ring sizes be written", async () => {
    await loaded("gqi-qpl");
    const writable = PATHS.map(findSysctl).filter(({ isWritable }) => isWritable);
    expect(writable.map(({ oid_name }) => oid_name)).to.deep.equal(LEAVES["dev.gve.0"]);
    for (const { oid_fmt } of writable) expect(oid_fmt).to.equal("I");
  });

  it("refuses a setting that is no number, and checks none that is only read", async () => {
    const vm = await loaded("gqi-qpl");
    vm.log();
    for (const name of LEAVES["dev.gve.0"]) expect(await vm.set(name, "many"), name).to.equal("EINVAL");
    // A receive ring of 256 is below what may be written.
    expect(await vm.sh("sysctl -n dev.gve.0.rx_ring_size")).to.equal("256\n");
    expect(vm.log()).to.equal("");
  });

  it("has a node for each queue in use at attach", async () => {
    const vm = await loaded("gqi-qpl", { nic: { queues: 3, defaultQueues: 2 } });
    await vm.set("num_rx_queues", 3);
    await vm.set("num_tx_queues", 1);
    expect(nodesOfQueues()).to.have.members(["rxq0", "rxq1", "txq0", "txq1"]);
  });

  it("names no format until a device has offered one", async () => {
    const vm = await loaded("gqi-qpl", { faults: { "describe-no-format": {} } });
    const unset = { disable_hw_lro: 0, allow_4k_rx_buffers: 0, queue_format: "", driver_version: "1.3.5" };
    expect(valuesOf(vm, "hw.gve")).to.deep.equal(unset);
  });

  it("reads its tunables at each load", async () => {
    const vm = await loaded("dqo-rda", { tunables: ["disable_hw_lro"] });
    const first = { disable_hw_lro: 1, allow_4k_rx_buffers: 0, queue_format: "DQO RDA", driver_version: "1.3.5" };
    expect(valuesOf(vm, "hw.gve")).to.deep.equal(first);
    await vm.sh("kldunload if_gve; kenv -u hw.gve.disable_hw_lro; kenv hw.gve.allow_4k_rx_buffers=1; kldload if_gve");
    expect(valuesOf(vm, "hw.gve")).to.include({ disable_hw_lro: 0, allow_4k_rx_buffers: 1 });
  });

  it("counts the deconfiguration, though by then the leaf is gone", async () => {
    const vm = await loaded("gqi-qpl");
    const { priv } = vm;
    await vm.sh("kldunload if_gve");
    expect(priv.adminq_dcfg_device_resources_cnt).to.equal(1);
  });

  inEach(FORMATS, (format) => {
    it("starts every counter of a queue at 0, and counts each admin command under its name", async () => {
      const vm = await running(format, { nic: { queues: 2, defaultQueues: 1 } });
      const counts = { ...valuesOf(vm, "dev.gve.0.rxq0"), ...valuesOf(vm, "dev.gve.0.txq0") };
      expect(Object.keys(counts).filter((name) => counts[name] !== 0)).to.deep.equal(["num_desc_posted"]);

      await vm.set("num_tx_queues", 2);
      await vm.sh("ifconfig gve0 mtu 1460");
      const [lists, isDqo] = [Number(format !== "dqo-rda"), Number(format !== "gqi-qpl")];
      expect(valuesOf(vm, "dev.gve.0.adminq_stats")).to.deep.equal({
        adminq_prod_cnt: vm.nic.counters.adminCommands,
        adminq_cmd_fail: 0,
        adminq_timeouts: 0,
        adminq_describe_device_cnt: 1,
        adminq_cfg_device_resources_cnt: 1,
        adminq_register_page_list_cnt: 8 * lists,
        adminq_unregister_page_list_cnt: 5 * lists,
        adminq_create_tx_queue_cnt: 5,
        adminq_create_rx_queue_cnt: 3,
        adminq_destroy_tx_queue_cnt: 3,
        adminq_destroy_rx_queue_cnt: 2,
        adminq_get_ptype_map_cnt: isDqo,
        adminq_dcfg_device_resources_cnt: 0,
        adminq_set_driver_parameter_cnt: 1,
        adminq_verify_driver_compatibility_cnt: 1,
      });
      vm.expectLeaves("main_stats", { interface_up_cnt: 3, interface_down_cnt: 2, reset_cnt: 0 });
    });
  });
});
