/** The admin commands that create and destroy queues. */

import { CACHE_LINE_SIZE, powerof2 } from "../../sys/libkern/param";
import { byId, createRxQueue, createTxQueue, NO_PAGE_LIST, queueResources, Status } from "./adminLayout";
import type { Chip } from "./chip";
import type { Command } from "./command";
import { FIRST_WORD } from "./doorbells";
import { DqoRxQueue } from "./dqoRx";
import { DqoTxQueue } from "./dqoTx";
import { GqiRxQueue } from "./gqiRx";
import { GqiTxQueue } from "./gqiTx";
import type { PageList } from "./pageLists";
import { isDqo, type QueueFormat } from "./profiles";
import type { Queue, QueueSetup, Ring } from "./queue";
import { RAM_SCRATCH } from "./ram";
import type { Resources, Setup } from "./resources";
import type { Direction } from "./trace";
import { hex } from "./violations";

const GQI_BUFFER_SIZES = [2048, 4096];
const DQO_BUFFER = { min: 1024, max: 16256, unit: 128 };
const ALTERNATE_MISS_CAPABILITY = 1 << 4;

/** The arguments that the two create commands share. */
interface CreateArgs {
  readonly queue_id: number;
  readonly ntfy_id: number;
  readonly page_list_id: number;
  readonly queue_resources_addr: number;
}

export class QueueCommands {
  constructor(
    private readonly chip: Chip,
    private readonly resources: Resources,
    private readonly command: Command,
  ) {}

  createTx(): void {
    const { chip, resources } = this;
    const args = this.command.args(createTxQueue);
    const device = this.admit("tx", args);
    const ring = this.checkRing("tx", "descriptor", device.format, args.tx_ring_addr, args.tx_ring_size);
    if (!isDqo(device.format)) {
      return resources.addTx(new GqiTxQueue(chip, this.assign("tx", args, device), ring, resources.transmitter));
    }
    const completions = this.checkRing(
      "tx",
      "completion",
      device.format,
      args.tx_comp_ring_addr,
      args.tx_comp_ring_size,
    );
    const knowsAlternateMiss = ((resources.driver?.capabilities ?? 0) & ALTERNATE_MISS_CAPABILITY) !== 0;
    const setup = this.assign("tx", args, device);
    resources.addTx(new DqoTxQueue(chip, setup, ring, resources.transmitter, completions, knowsAlternateMiss));
  }

  createRx(): void {
    const { chip, resources } = this;
    const args = this.command.args(createRxQueue);
    const device = this.admit("rx", args);
    const { format } = device;
    const dqo = isDqo(format);
    const filled = this.checkRing(
      "rx",
      dqo ? "completion" : "descriptor",
      format,
      args.rx_desc_ring_addr,
      args.rx_ring_size,
    );
    const posted = this.checkRing(
      "rx",
      "buffer",
      format,
      args.rx_data_ring_addr,
      dqo ? args.rx_buff_ring_size : filled.size,
    );
    const rings = { filled, posted, bufferSize: this.checkBufferSize(dqo, args.packet_buffer_size) };
    const setup = this.assign("rx", args, device);
    if (!dqo) return resources.addRx(new GqiRxQueue(chip, setup, rings, resources.receiver));

    const splitsHeaders = format === "dqo-rda" && chip.spec.offersTuning;
    const features = {
      ptypes: resources.ptypes,
      merges: args.enable_rsc !== 0,
      headerBufferSize: splitsHeaders ? args.header_buffer_size : 0,
    };
    resources.addRx(new DqoRxQueue(chip, setup, rings, resources.receiver, features));
  }

  destroy(direction: Direction): void {
    const { command, resources } = this;
    const { id } = command.args(byId);
    command.subject = `${direction}q${id}`;
    const queue = resources.find(direction, id) ?? command.refuse("V9", "no such queue", Status.FAILED_PRECONDITION);
    resources.remove(queue);
    const fault = this.chip.faults.fire("write-after-destroy", id);
    if (fault !== null) this.chip.faults.later(fault, resources, () => this.scribble(queue));
  }

  private scribble(queue: Queue): void {
    this.chip.ram.fill(0xff, RAM_SCRATCH, RAM_SCRATCH + CACHE_LINE_SIZE);
    this.chip.write(
      queue.name,
      "to a destroyed queue's ring",
      queue.inspectRings()[0].address,
      RAM_SCRATCH,
      CACHE_LINE_SIZE,
    );
  }

  private admit(direction: Direction, { queue_id: id, ntfy_id: block }: CreateArgs): Setup {
    const { command, resources } = this;
    const { spec } = this.chip;
    command.subject = `${direction}q${id}`;
    const device = resources.setup ?? command.refuse("V5", "not configured", Status.FAILED_PRECONDITION);
    if (device.counters < spec.counters) {
      const message = `${device.counters} counters were configured, of ${spec.counters} described`;
      command.refuse("V7", message, Status.FAILED_PRECONDITION);
    }
    if (id >= spec.queues) command.refuse("V10", `queue ${id}, on a device with ${spec.queues}`);
    if (resources.find(direction, id)) command.refuse("V9", "the queue exists", Status.ALREADY_EXISTS);
    if (block >= resources.blocks.length) command.refuse("V10", `block ${block}, of ${resources.blocks.length}`);
    return device;
  }

  private checkRing(direction: Direction, kind: string, format: QueueFormat, address: number, given: number): Ring {
    const { spec } = this.chip;
    const usual = direction === "tx" ? spec.txRingSize : spec.rxRingSize;
    const least = direction === "tx" ? spec.minTxRingSize : spec.minRxRingSize;
    const [min, max] = spec.maxRingSize === 0 ? [usual, usual] : [least, spec.maxRingSize];
    // Linux 6.1 gives no sizes in GQI.
    const size = given === 0 && !isDqo(format) ? usual : given;
    if (!powerof2(size) || size < min || size > max) {
      const allowed = min === max ? `${min}` : `a power of two from ${min} to ${max}`;
      this.command.refuse("V10", `a ${kind} ring of ${size} entries, not ${allowed}`);
    }
    if (address % CACHE_LINE_SIZE !== 0) {
      this.command.refuse("V10", `the ${kind} ring at ${hex(address)} is not aligned to ${CACHE_LINE_SIZE} bytes`);
    }
    return { address, size };
  }

  private checkBufferSize(dqo: boolean, given: number): number {
    // ASSUMED: in GQI, 0 means 2048.
    const size = given === 0 && !dqo ? GQI_BUFFER_SIZES[0] : given;
    const { min, max, unit } = DQO_BUFFER;
    if (dqo ? size >= min && size <= max && size % unit === 0 : GQI_BUFFER_SIZES.includes(size)) return size;
    const allowed = dqo ? `a multiple of ${unit} from ${min} to ${max}` : GQI_BUFFER_SIZES.join(" or ");
    return this.command.refuse("V10", `buffers of ${size} bytes, not ${allowed}`);
  }

  private findPageList(format: QueueFormat, id: number): PageList | null {
    // In DQO_RDA Linux 6.1 leaves the id 0. In DQO_QPL FreeBSD names no list, and means any registered page.
    if (format === "dqo-rda" || (format !== "gqi-qpl" && id === NO_PAGE_LIST)) return null;
    const list = format === "gqi-rda" ? undefined : this.resources.pageLists.get(id);
    return list ?? this.command.refuse("V10", `unknown page list ${id} for a ${format} queue`);
  }

  /** Picks the queue's doorbell and counter, and tells the driver. */
  private assign(direction: Direction, args: CreateArgs, { format, counterArray }: Setup): QueueSetup {
    const { command, resources } = this;
    const id = args.queue_id;
    const pageList = this.findPageList(format, args.page_list_id);
    const doorbell = resources.doorbells.choose(FIRST_WORD[direction] + id);
    const counter = this.chooseCounter(direction === "rx" ? id : 2 * this.chip.spec.queues - 1 - id);
    const counterAddress = counterArray + 4 * counter;
    // Neither driver clears the counter between a down and an up.
    command.reply("the queue's counter", counterAddress, 4);
    command.reply("the queue's resources", args.queue_resources_addr, queueResources.size, () => {
      Object.assign(command.data(queueResources), { db_index: doorbell, counter_index: counter });
    });
    const block = resources.blocks[args.ntfy_id];
    return { direction, id, format, block, doorbell, counter, counterAddress, pageList, allPages: resources.pageLists };
  }

  private chooseCounter(usual: number): number {
    const { spec, faults, random } = this.chip;
    const taken = new Set(this.resources.liveQueues().map(({ counter }) => counter));
    let counter = faults.fire("shuffle-numbering") ? random.below(spec.counters) : usual;
    while (taken.has(counter)) counter = (counter + 1) % spec.counters;
    return counter;
  }
}
