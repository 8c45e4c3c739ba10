/** What admin commands set up in the scripted device, and the effect of each command. */

import { type Recorder, unplayable } from "../script";
import type { Command } from "./adminCommands";
import type { HostMemory } from "./hostMemory";
import { CompletionRing, PublishedRing, type QueueFormat, type QueueSetting } from "./rings";
import { RxQueue } from "./rxQueue";
import { TxQueue } from "./txQueue";

/** The doorbell indices of queue 0. */
const TX_DOORBELLS = 64;
const RX_DOORBELLS = 128;
const PACKET_TYPES = 1024;

const FORMATS: Partial<Record<number, QueueFormat>> = { 2: "GQI QPL", 3: "DQO RDA", 4: "DQO QPL" };

type Fields = Command["fields"];

export class Resources {
  private readonly txQueues = new Map<number, TxQueue>();
  private readonly rxQueues = new Map<number, RxQueue>();
  private format: QueueFormat | undefined;
  private counterArray = 0;

  constructor(
    private readonly descriptor: Uint8Array,
    private readonly memory: HostMemory,
    private readonly recorder: Recorder,
  ) {}

  txQueue(id: number): TxQueue {
    return this.txQueues.get(id) ?? unplayable(`the device has no txq${id}`);
  }

  rxQueue(id: number): RxQueue {
    return this.rxQueues.get(id) ?? unplayable(`the device has no rxq${id}`);
  }

  /** A doorbell that belongs to no queue does nothing. */
  ringDoorbell(index: number, value: Buffer): void {
    (this.rxQueues.get(index - RX_DOORBELLS) ?? this.txQueues.get(index - TX_DOORBELLS))?.ring(value);
  }

  forget(): void {
    this.txQueues.clear();
    this.rxQueues.clear();
    this.memory.pageLists.clear();
  }

  apply({ name, fields }: Command): void {
    switch (name) {
      case "DESCRIBE_DEVICE":
        return this.memory.write(fields.device_descriptor_addr, this.descriptor);
      case "CONFIGURE_DEVICE_RESOURCES":
        return this.configure(fields);
      case "REGISTER_PAGE_LIST":
        return this.registerPageList(fields);
      case "UNREGISTER_PAGE_LIST":
        return void this.memory.pageLists.delete(fields.page_list_id);
      case "CREATE_TX_QUEUE":
        return this.createTxQueue(fields);
      case "CREATE_RX_QUEUE":
        return this.createRxQueue(fields);
      case "DESTROY_TX_QUEUE":
        return void this.txQueues.delete(fields.queue_id);
      case "DESTROY_RX_QUEUE":
        return void this.rxQueues.delete(fields.queue_id);
      case "GET_PTYPE_MAP":
        return this.writePacketTypes(fields.ptype_map_addr);
      case "DECONFIGURE_DEVICE_RESOURCES":
      case "SET_DRIVER_PARAMETER":
      case "VERIFY_DRIVER_COMPATIBILITY":
        return;
    }
  }

  private configure({ queue_format, counter_array, num_irq_dbs, irq_db_addr, irq_db_stride }: Fields): void {
    this.format = FORMATS[queue_format];
    this.counterArray = counter_array;
    for (let n = 0; n < num_irq_dbs; n++) this.memory.writeWords(irq_db_addr + n * irq_db_stride, n + 1);
  }

  private registerPageList({ page_list_id, num_pages, page_address_list_addr }: Fields): void {
    const list = this.memory.read(page_address_list_addr, 8 * num_pages);
    const pages = Array.from({ length: num_pages }, (_, page) => Number(list.readBigUInt64BE(8 * page)));
    this.memory.pageLists.set(page_list_id, pages);
  }

  private writePacketTypes(address: number): void {
    const map = Array.from({ length: PACKET_TYPES }, (_, type) => [(type >> 3) & 3, (type & 7) % 6]);
    this.memory.write(address, Uint8Array.from(map.flat()));
  }

  private createTxQueue(fields: Fields): void {
    const { memory } = this;
    const id = fields.queue_id;
    const published = new PublishedRing(memory, fields.tx_ring_addr, fields.tx_ring_size);
    const completions = new CompletionRing(memory, fields.tx_comp_ring_addr, fields.tx_comp_ring_size);
    const counter = 2 * id + 1;
    const counterAddress = this.counterArray + 4 * counter;
    this.txQueues.set(id, new TxQueue(this.setting(fields, published, completions), counterAddress));
    memory.writeWords(fields.queue_resources_addr, TX_DOORBELLS + id, counter);
    memory.writeWords(counterAddress, 0);
  }

  private createRxQueue(fields: Fields): void {
    const { memory } = this;
    const id = fields.queue_id;
    const buffers = this.format === "GQI QPL" ? fields.rx_ring_size : fields.rx_buff_ring_size;
    const published = new PublishedRing(memory, fields.rx_data_ring_addr, buffers);
    const completions = new CompletionRing(memory, fields.rx_desc_ring_addr, fields.rx_ring_size);
    this.rxQueues.set(id, new RxQueue(this.setting(fields, published, completions)));
    memory.writeWords(fields.queue_resources_addr, RX_DOORBELLS + id, 2 * id);
  }

  private setting(fields: Fields, published: PublishedRing, completions: CompletionRing): QueueSetting {
    const { memory, recorder } = this;
    const format = this.format ?? unplayable("the driver creates a queue, and has configured no known queue format");
    return {
      id: fields.queue_id,
      format,
      pageList: fields.queue_page_list_id,
      published,
      completions,
      memory,
      recorder,
    };
  }
}
