/** The table behind messages.spec.ts. */

import { expect } from "chai";
import sinon from "sinon";
import { MAX_RX_QUEUES, MAX_TX_QUEUES } from "../../../dev/gve/gve_register";
import type { FaultName } from "../../../dev/gvnic/faultCatalogue";
import type { QueueFormat } from "../../../dev/gvnic/profiles";

import { SIOCSIFMEDIA } from "../../../sys/net/if";
import { IFM_ETHER } from "../../../sys/net/ifmedia";
import { interfaceIoctl } from "../../../share/machine/bringUp";
import { rejection } from "../../support/kernel";
import { claimLength, loadedWithOptions, Option, option } from "./descriptor";
import { sized } from "./packets";
import { loaded, powerOn, running, type Setting, type Vm } from "./vm";

export interface Provocation {
  provoke(): Promise<Vm>;
  says: string[];
}

/** Each format that no device and no kernel can provoke, and why. */
export const UNREACHABLE = {
  "Unknown AQ command opcode %d\n": "Every command is built in gve_adminq.ts, with an opcode that the switch has.",
  "Unexpected empty free bufs list\n": "There are as many buffer ids as slots, and one slot always stays empty.",
};

function atAttach(format: QueueFormat, setting: Setting, ...says: string[]): Provocation {
  return { provoke: () => loaded(format, setting), says };
}

/** The kernel call fails once during attach, after `skip` have worked. */
function failing(format: QueueFormat, call: string, skip: number, ...says: string[]): Provocation {
  const provoke = async () => {
    const vm = await powerOn(format);
    await vm.fail(call, { skip, count: 1 });
    await vm.sh("kldload if_gve");
    return vm;
  };
  return { provoke, says };
}

function whenUp(format: QueueFormat, setting: Setting, act: (vm: Vm) => Promise<unknown>, ...says: string[]) {
  const provoke = async () => {
    const vm = await running(format, setting);
    await act(vm);
    return vm;
  };
  return { provoke, says };
}

function after(line: string, ...says: string[]) {
  return whenUp("dqo-rda", {}, (vm) => vm.sh(line), ...says);
}

function setting(leaf: string, value: number, ...says: string[]) {
  return whenUp("gqi-qpl", {}, (vm) => vm.set(leaf, value), ...says);
}

/** The device refuses a command once, while a line runs. */
function refusing(opcode: string, line: string, ...says: string[]) {
  const act = (vm: Vm) => (vm.nic.setFault("admin-fail", { opcode }), vm.sh(line));
  return whenUp("gqi-qpl", {}, act, ...says);
}

function inTraffic(format: QueueFormat, fault: FaultName, ...says: string[]) {
  const act = async (vm: Vm) => {
    await vm.send(sized(100));
    await vm.receive(sized(8000));
    await vm.machine.advance(15);
  };
  return whenUp(format, { faults: { [fault]: {} }, ifconfig: "mtu 8896" }, act, ...says);
}

/** A kernel call fails from now on, and then something needs it. */
function lacking(call: string, act: (vm: Vm) => Promise<unknown>, ...says: string[]) {
  const nic = { queues: 2, defaultQueues: 1 };
  return whenUp("gqi-qpl", { nic }, (vm) => vm.fail(call).then(() => act(vm)), ...says);
}

const GQI = option(Option.GQI_QPL);
const verbose = { verbose: true };

/** The device asks for a reset, and one command of the recovery fails. */
function restoring(opcode: string, ...says: string[]) {
  return whenUp("dqo-rda", {}, (vm) => (vm.nic.setFault("admin-fail", { opcode }), vm.reset()), ...says);
}

// prettier-ignore
export const PROVOCATIONS: Provocation[] = [
  atAttach("gqi-qpl", verbose, "MODIFY RING device option enabled.", "JUMBO FRAMES device option enabled: 8896.",
    "Configured device resources", "Enabled MSIX with 3 vectors", "Setting initial MTU to 8896",
    "Successfully attached GVE-FBSD-1.3.4", "Driver is running with GQI QPL queue format."),
  atAttach("dqo-rda", verbose, "Driver is running with DQO RDA queue format."),
  atAttach("dqo-qpl", verbose, "Driver is running with DQO QPL queue format."),
  whenUp("gqi-qpl", { ...verbose, ifconfig: "mtu 1460" }, (vm) => vm.sh("kldunload if_gve"), "MTU set to 1460",
    "Created 1 rx queues", "Created 1 tx queues", "Destroyed 1 rx queues", "Destroyed 1 tx queues",
    "Deconfigured device resources", "Admin queue released"),

  // What the device describes.
  atAttach("gqi-qpl", { faults: { "describe-required-mask": {} } },
    "GQI QPL option error:\nExpected: length=4, feature_mask=0.\nActual: length=4, feature_mask=80000000.",
    "No compatible queue formats"),
  atAttach("gqi-qpl", { faults: { "unknown-option": {} } }, "Unrecognized device option 0x7e57 not enabled."),
  atAttach("gqi-qpl", { faults: { "describe-option-overrun": {} } }, "options exceed device descriptor's total length."),
  atAttach("gqi-qpl", { faults: { "too-few-pages": {} } }, "Reached max number of registered pages 256 > 1"),
  { provoke: () => loadedWithOptions([option(Option.GQI_QPL, 0, 0, 0)]),
    says: ["Length of GQI QPL option larger than expected. Possible older version of guest driver."] },
  { provoke: () => loadedWithOptions([GQI], {}, claimLength(4097)),
    says: ["Unusable device descriptor: length 4097, ring sizes 256 and 256"] },

  // The admin queue.
  atAttach("gqi-qpl", { faults: { "admin-hang": {} } }, "AQ commands timed out, need to reset AQ",
    "Failed to verify driver compatibility: err=95"),
  atAttach("gqi-qpl", { faults: { "admin-no-status": {}, "release-slow": {} } },
    "AQ command(15): err and status both unset, this should not be possible.", "Waiting until admin queue is released."),
  atAttach("gqi-qpl", { faults: { "admin-fail": { opcode: "configure-device-resources" } } },
    "AQ command(2): failed with status -10", "Failed to configure device resources: err=22"),
  atAttach("dqo-rda", { faults: { "admin-fail": { opcode: "get-ptype-map" } } }, "Failed to configure ptype lut: err=22"),
  restoring("configure-device-resources", "Device requested reset", "Failed to configure device resources: err=22",
    "Restore failed!"),
  restoring("get-ptype-map", "Restore failed!", "Failed to configure ptype lut: err=22"),
  refusing("create-rx-queue", "ifconfig gve0 down up", "Scheduling reset task!", "Failed to create rxq 0, err: 22"),
  refusing("create-tx-queue", "ifconfig gve0 down up", "Failed to create txq 0, err: 22"),
  refusing("destroy-rx-queue", "ifconfig gve0 down", "Failed to destroy rxq 0, err: 22"),
  refusing("destroy-tx-queue", "ifconfig gve0 down", "Failed to destroy txq 0, err: 22"),
  refusing("register-page-list", "ifconfig gve0 down up", "Failed to register qpl 0, err: 22"),
  refusing("unregister-page-list", "ifconfig gve0 down", "Failed to unregister qpl 0, err: 22"),
  refusing("set-driver-parameter", "ifconfig gve0 mtu 1460", "Failed to set MTU to 1460"),
  refusing("deconfigure-device-resources", "kldunload if_gve", "Failed to deconfigure device resources: err=22"),

  // Resources, in the order in which attach takes them.
  failing("gqi-qpl", "bus_alloc_resource_any", 0, "No irq table, nothing to free", "Failed to allocate BAR0"),
  failing("gqi-qpl", "bus_alloc_resource_any", 1, "Failed to allocate BAR2"),
  failing("gqi-qpl", "bus_alloc_resource_any", 2, "Failed to allocate msix table"),
  failing("gqi-qpl", "bus_dma_tag_create", 0, "gve_dma_alloc_coherent: bus_dma_tag_create failed: 12"),
  failing("gqi-qpl", "bus_dmamap_load", 0, "gve_dma_alloc_coherent: bus_dmamap_load failed: 12"),
  failing("gqi-qpl", "bus_dmamem_alloc", 0, "gve_dma_alloc_coherent: bus_dmamem_alloc(4096) failed: 12",
    "Failed to allocate admin queue mem"),
  failing("gqi-qpl", "bus_dmamem_alloc", 2, "Failed to alloc DMA mem for DescribeDevice."),
  failing("gqi-qpl", "bus_dmamem_alloc", 5, "Failed to alloc queue resources for rx ring 0"),
  failing("gqi-qpl", "bus_dmamem_alloc", 6, "Failed to alloc desc ring for rx ring 0"),
  failing("gqi-qpl", "kva_alloc", 3, "Failed to alloc QPL for rx ring 0", "Failed to create kva for page 3 in QPL 1"),
  failing("gqi-qpl", "bus_dma_tag_create", 7, "gve_dmamap_create: bus_dma_tag_create failed: 12"),
  failing("gqi-qpl", "bus_dmamap_load", 7, "gve_dmamap_create: bus_dmamap_load failed: 12"),
  failing("gqi-qpl", "bus_dmamap_create", 2, "gve_dmamap_create: bus_dmamap_create failed: 12",
    "Failed to dma-map page 2 in QPL 1"),
  failing("gqi-qpl", "bus_dmamem_alloc", 7, "Failed to alloc data ring for rx ring 0"),
  failing("gqi-qpl", "bus_dmamem_alloc", 8, "Failed to alloc desc ring for tx ring 0"),
  failing("gqi-qpl", "kva_alloc", 256, "Failed to alloc QPL for tx ring 0", "Failed to create the single kva for QPL 0"),
  failing("gqi-qpl", "bus_dmamem_alloc", 9, "Failed to alloc queue resources for tx ring 0"),
  failing("dqo-rda", "bus_dmamem_alloc", 7, "Failed to alloc desc ring for rx ring 0"),
  failing("dqo-rda", "bus_dmamem_alloc", 8, "Failed to alloc compl ring for rx ring 0"),
  failing("dqo-rda", "bus_dma_tag_create", 9, "gve_rx_alloc_ring_dqo: bus_dma_tag_create failed: 12"),
  failing("dqo-rda", "bus_dmamap_create", 5, "err in creating rx buf dmamap 5: 12"),
  failing("dqo-rda", "bus_dmamem_alloc", 9, "Failed to alloc desc ring for tx ring 0"),
  failing("dqo-rda", "bus_dmamem_alloc", 10, "Failed to alloc compl ring for tx ring 0"),
  failing("dqo-rda", "bus_dma_tag_create", 12, "gve_tx_alloc_rda_fields_dqo: bus_dma_tag_create failed: 12"),
  failing("dqo-rda", "bus_dmamap_create", 256 + 5, "err in creating pending pkt dmamap 5: 12"),
  failing("dqo-qpl", "kva_alloc", 0, "Failed to alloc QPL for rx ring 0"),
  failing("dqo-qpl", "kva_alloc", 2048, "Failed to alloc QPL for tx ring 0"),
  failing("gqi-qpl", "pci_alloc_msix", 0, "Failed to acquire any msix vectors"),
  { provoke: withTooFewVectors, says: ["Tried to acquire 3 msix vectors, got only 2"] },
  failing("gqi-qpl", "bus_alloc_resource_any", 3, "Failed to alloc irq 1 for Tx queue 0"),
  failing("gqi-qpl", "bus_alloc_resource_any", 4, "Failed to alloc irq 2 for Rx queue 0"),
  failing("gqi-qpl", "bus_alloc_resource_any", 5, "Failed to allocate irq 3 for mgmnt queue"),
  failing("gqi-qpl", "bus_setup_intr", 0, "Failed to setup irq 1 for Tx queue 0, err: 12"),
  failing("gqi-qpl", "bus_setup_intr", 1, "Failed to setup irq 2 for Rx queue 0, err: 12"),
  failing("gqi-qpl", "bus_setup_intr", 2, "Failed to setup irq 3 for mgmnt queue, err: 12"),
  lacking("bus_teardown_intr", unloadLeaking, "Failed to teardown irq num 1"),
  lacking("bus_release_resource", unloadLeaking, "Failed to release irq num 1"),

  // Configuration.
  lacking("tcp_lro_init", (vm) => vm.sh("ifconfig gve0 down up"), "Failed to init lro for rx ring 0"),
  lacking("bus_dmamap_create", (vm) => vm.set("num_rx_queues", 2), "Failed to allocate new queues"),
  lacking("bus_dmamap_create", (vm) => vm.set("num_tx_queues", 2), "Failed to allocate new queues"),
  lacking("bus_dmamap_create", (vm) => vm.set("rx_ring_size", 512),
    "Failed to allocate rings. Trying to start back up with previous ring size.",
    "Failed to allocate rings! Cannot start device back up!"),
  setting("num_rx_queues", 0, "Requested num queues (0) must be a positive integer"),
  setting("num_rx_queues", 2, "Requested num queues (2) is too large"),
  setting("rx_ring_size", 0, "Requested ring size (0) must be a power of 2"),
  setting("rx_ring_size", 256, "Requested ring size (256) cannot be less than 512"),
  setting("rx_ring_size", 4096, "Requested ring size (4096) cannot be greater than 2048"),
  after("ifconfig gve0 mtu 9000", "Invalid new MTU setting. new mtu: 9000 max mtu: 8896 min mtu: 46"),
  after("ifconfig gve0 mtu 8000",
    "Cannot set to MTU to 8000 within the range [7822, 8227] while HW LRO is enabled and not using 4k RX Buffers"),
  whenUp("gqi-qpl", {}, changeMedia, "Media change not supported"),
  whenUp("gqi-qpl", verbose, flapLink, "Device link is down.", "Device link is up."),
  { provoke: upDuringAttach, says: ["Cannot bring the iface up when detached"] },
  { provoke: withUnknownStatus, says: ["AQ command(15): unknown status code 7"] },
  { provoke: () => withNone(MAX_TX_QUEUES), says: ["Device offers no tx queues or no rx queues"] },
  { provoke: () => withNone(MAX_RX_QUEUES), says: ["No irq table, nothing to free", "Device offers no tx queues or no rx queues"] },

  // Traffic.
  inTraffic("gqi-qpl", "tx-lose-completion", "Found 1 timed out packet(s) on txq0, kicking it for completions",
    "Found 1 timed out packet(s) on txq0 with its last kick 5 sec ago which is less than the cooldown period 160. Resetting device"),
  inTraffic("gqi-qpl", "rx-half-frame", "Unexpected seq number 0 with incomplete packet, expected 3, scheduling reset"),
  inTraffic("dqo-rda", "rx-bad-buffer-id", "Invalid rx buf id 65535 on rxq 0, issuing reset"),
  inTraffic("dqo-rda", "rx-unposted-buffer-id", "Spurious completion for buf id 0 on rxq 0, issuing reset"),
  inTraffic("dqo-qpl", "rx-unposted-buffer-id",
    "Spurious compl for buf id 0 on rxq 0 with buf_frag_num 0 and num_nic_frags 0, issuing reset"),
  inTraffic("dqo-rda", "tx-bad-tag", "Invalid TX completion tag: 32767"),
  inTraffic("dqo-rda", "tx-stale-tag", "No pending data completion: 0"),
];

function changeMedia(vm: Vm) {
  return vm.machine.board.run("ifconfig", () => interfaceIoctl(vm.ifp, SIOCSIFMEDIA, { ifr_media: IFM_ETHER }));
}

async function flapLink(vm: Vm) {
  vm.nic.setFault("link-flap");
  await vm.machine.advance(1);
}

/** The interface exists a moment before attach returns. No thread runs in between here, so this undoes the return. */
async function upDuringAttach() {
  const vm = await loaded("gqi-qpl");
  vm.nic.port.dev.state = "attaching";
  await vm.sh("ifconfig gve0 up");
  vm.nic.port.dev.state = "attached";
  return vm;
}

/** What the kernel refuses to take back, the bus reports as the driver's leak. */
async function unloadLeaking(vm: Vm) {
  await vm.sh("kldunload if_gve");
  expect((await rejection(vm.machine.shutdown())).message).to.include("Device leaked");
}

/** The shortage is the bus's: the device itself takes a configuration for three. */
async function withTooFewVectors() {
  const vm = await powerOn("gqi-qpl", { nic: { vectors: 2 } });
  Object.assign(vm.device.spec, { vectors: 3 });
  await vm.sh("kldload if_gve");
  return vm;
}

async function withUnknownStatus() {
  const vm = await powerOn("gqi-qpl");
  sinon.stub(vm.device.adminQueue.commands, "run").returns(7);
  await vm.sh("kldload if_gve");
  return vm;
}

async function withNone(register: number) {
  const vm = await powerOn("gqi-qpl");
  sinon.stub(vm.device, "readBar").callThrough().withArgs(0, register).returns(0);
  await vm.sh("kldload if_gve");
  return vm;
}
