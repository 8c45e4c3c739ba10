/** The admin commands, except those that create and destroy queues. */

import { be32dec, be32enc } from "../../sys/libkern/bytes";
import { arrayOf } from "../../sys/libkern/cIdioms";
import { PAGE_SIZE } from "../../sys/libkern/param";
import * as layout from "./adminLayout";
import { Opcode, Status } from "./adminLayout";
import type { Chip } from "./chip";
import { ADMINQ, Command, Refusal } from "./command";
import { describeDevice } from "./describe";
import { FIRST_WORD } from "./doorbells";
import { PageList } from "./pageLists";
import { QUEUE_FORMATS } from "./profiles";
import { PTYPE_MAP_BYTES } from "./ptypes";
import { QueueCommands } from "./queueCommands";
import type { Resources } from "./resources";
import { RSS_KEY_BYTES, RSS_TABLE_SIZE } from "./rss";
import { hex } from "./violations";

const DESCRIPTOR_VERSION = 1;
const PARAMETER_MTU = 1;
const MIN_MTU = 46;
const TOEPLITZ = 1;
const ADDRESSES_PER_FETCH = PAGE_SIZE / 8;

function textOf(bytes: Uint8Array): string {
  return String.fromCharCode(...bytes).split("\0")[0];
}

export class AdminCommands {
  private readonly command: Command;
  private readonly handlers: ReadonlyMap<number, () => void>;

  constructor(
    private readonly chip: Chip,
    private readonly resources: Resources,
  ) {
    this.command = new Command(chip);
    const queues = new QueueCommands(chip, resources, this.command);
    this.handlers = new Map([
      [Opcode.DESCRIBE_DEVICE, () => this.describe()],
      [Opcode.CONFIGURE_DEVICE_RESOURCES, () => this.configure()],
      [Opcode.REGISTER_PAGE_LIST, () => this.registerPageList()],
      [Opcode.UNREGISTER_PAGE_LIST, () => this.unregisterPageList()],
      [Opcode.CREATE_TX_QUEUE, () => queues.createTx()],
      [Opcode.CREATE_RX_QUEUE, () => queues.createRx()],
      [Opcode.DESTROY_TX_QUEUE, () => queues.destroy("tx")],
      [Opcode.DESTROY_RX_QUEUE, () => queues.destroy("rx")],
      [Opcode.DECONFIGURE_DEVICE_RESOURCES, () => this.deconfigure()],
      [Opcode.CONFIGURE_RSS, () => this.configureRss()],
      [Opcode.SET_DRIVER_PARAMETER, () => this.setParameter()],
      [Opcode.REPORT_STATS, () => this.reportStats()],
      [Opcode.REPORT_LINK_SPEED, () => this.reportLinkSpeed()],
      [Opcode.GET_PTYPE_MAP, () => this.getPtypeMap()],
      [Opcode.VERIFY_DRIVER_COMPATIBILITY, () => this.verifyDriver()],
      [Opcode.QUERY_RSS, () => this.queryRss()],
    ]);
  }

  /** Runs the command in `RAM_COMMAND`, and returns its status. */
  run(opcode: number): number {
    const handler = this.handlers.get(opcode);
    // No violation: drivers probe this way [gve_verify_driver_compatibility].
    if (handler === undefined) return Status.UNIMPLEMENTED;
    this.command.subject = ADMINQ;
    try {
      handler();
      return Status.PASSED;
    } catch (error) {
      if (error instanceof Refusal) return error.status;
      throw error;
    }
  }

  private requireConfigured(): void {
    if (this.resources.setup === null) this.command.refuse("V5", "not configured", Status.FAILED_PRECONDITION);
  }

  private describe(): void {
    const { command } = this;
    const { addr, version, available_length } = command.args(layout.describeDevice);
    if (version !== DESCRIPTOR_VERSION) command.refuse("V4", `version ${version}, not ${DESCRIPTOR_VERSION}`);
    const description = describeDevice(this.chip);
    command.requireRoom(available_length, description.length);
    command.reply("the description", addr, description.length, (bytes) => bytes.set(description));
  }

  private configure(): void {
    const { command, resources } = this;
    const { spec } = this.chip;
    const args = command.args(layout.configureResources);
    const { num_irq_dbs: blocks, ntfy_blk_msix_base_idx: firstVector, queue_format: code } = args;
    if (resources.setup !== null) command.refuse("V5", "already configured", Status.FAILED_PRECONDITION);
    // ASSUMED: an unspecified format is GQI_QPL.
    const format = code === 0 ? "gqi-qpl" : QUEUE_FORMATS.at(code - 1);
    if (format === undefined || !spec.formats.includes(format)) {
      return command.refuse("V6", `format ${format ?? code} is not among ${spec.formats.join(", ")}`);
    }
    if (blocks >= spec.vectors || firstVector > 1) {
      command.refuse("V6", `${blocks} blocks from vector ${firstVector} on, with ${spec.vectors} vectors in all`);
    }

    const words = arrayOf(blocks, (block) => resources.doorbells.choose(FIRST_WORD.block + block));
    words.forEach((word, block) => {
      const address = args.irq_db_addr + block * args.irq_db_stride;
      command.reply("an interrupt doorbell's index", address, 4, (bytes) => be32enc(bytes, 0, word));
    });
    resources.configure({ format, counterArray: args.counter_array, counters: args.num_counters, firstVector }, words);
  }

  private deconfigure(): void {
    const { resources } = this;
    this.requireConfigured();
    const alive = [
      ...resources.liveQueues().map(({ name }) => name),
      ...resources.pageLists.all().map(({ id }) => `page list ${id}`),
    ];
    if (alive.length > 0) this.command.refuse("V11", `still alive: ${alive.join(", ")}`, Status.FAILED_PRECONDITION);
    resources.deconfigure();
  }

  private registerPageList(): void {
    const { command } = this;
    const { pageLists } = this.resources;
    const { id, num_pages: count, list_addr, page_size } = command.args(layout.registerPageList);
    this.requireConfigured();
    if (count === 0) command.refuse("V8", `list ${id} has no pages`);
    // Linux 6.1 has no such field.
    if (page_size !== 0 && page_size !== PAGE_SIZE) command.refuse("V8", `list ${id} has pages of ${page_size} bytes`);
    if (pageLists.get(id)) command.refuse("V8", `list ${id} is already registered`, Status.ALREADY_EXISTS);
    const room = this.chip.spec.maxRegisteredPages - pageLists.pageCount;
    if (count > room)
      command.refuse("V8", `list ${id} has ${count} pages, but only ${room} more fit`, Status.RESOURCE_EXHAUSTED);

    const pages = new Float64Array(count);
    const entry = command.data(layout.bigEndian64);
    const firstEntry = entry.byteOffset;
    for (let i = 0; i < count; i++) {
      const place = i % ADDRESSES_PER_FETCH;
      if (place === 0) command.fetch("a page list", list_addr + 8 * i, 8 * Math.min(ADDRESSES_PER_FETCH, count - i));
      entry.byteOffset = firstEntry + 8 * place;
      pages[i] = entry.value;
      if ((pages[i] & (PAGE_SIZE - 1)) !== 0)
        command.refuse("V8", `page ${i} of list ${id} is unaligned, at ${hex(pages[i])}`);
    }
    pageLists.add(new PageList(id, pages));
  }

  private unregisterPageList(): void {
    const { command, resources } = this;
    const { id } = command.args(layout.byId);
    const list = resources.pageLists.get(id) ?? command.refuse("V9", `no list ${id}`, Status.FAILED_PRECONDITION);
    const user = resources.liveQueues().find((queue) => queue.pageList === list);
    if (user) command.refuse("V11", `${user.name} uses list ${id}`, Status.FAILED_PRECONDITION);
    resources.pageLists.remove(id);
  }

  private setParameter(): void {
    const { type, value } = this.command.args(layout.setDriverParameter);
    const { mtu } = this.chip.spec;
    if (type !== PARAMETER_MTU) this.command.refuse("V12", `unknown parameter ${type}`);
    if (value < MIN_MTU || value > mtu) this.command.refuse("V12", `MTU ${value} is not from ${MIN_MTU} to ${mtu}`);
    this.resources.receiver.mtu = value;
  }

  /** Whatever is given as 0 stays as it is [Linux gve_adminq_configure_rss]. */
  private configureRss(): void {
    const { command } = this;
    const { hash_types, hash_alg, key_size, lut_size, key_addr, lut_addr } = command.args(layout.configureRss);
    if (hash_alg > TOEPLITZ) command.refuse("V12", `unknown hash algorithm ${hash_alg}`);
    if (key_size !== 0 && key_size !== RSS_KEY_BYTES)
      command.refuse("V12", `a key of ${key_size} bytes, not ${RSS_KEY_BYTES}`);
    if (lut_size !== 0 && lut_size !== RSS_TABLE_SIZE)
      command.refuse("V12", `a table of ${lut_size} entries, not ${RSS_TABLE_SIZE}`);
    const key = key_size === 0 ? null : command.fetch("the RSS key", key_addr, key_size).slice();
    const table = lut_size === 0 ? null : command.fetch("the RSS table", lut_addr, 4 * lut_size);

    const { rss } = this.resources.receiver;
    if (hash_types !== 0) rss.hashTypes = hash_types;
    if (key !== null) rss.setKey(key);
    if (table !== null) rss.setTable(arrayOf(RSS_TABLE_SIZE, (i) => be32dec(table, 4 * i)));
  }

  private queryRss(): void {
    const { command } = this;
    const { rss } = this.resources.receiver;
    const { len, addr } = command.args(layout.withBuffer);
    const tableOffset = layout.rssHeader.size + RSS_KEY_BYTES;
    const total = tableOffset + 4 * RSS_TABLE_SIZE;
    command.requireRoom(len, total);
    command.reply("the RSS settings", addr, total, (bytes) => {
      Object.assign(command.data(layout.rssHeader), {
        total_length: total,
        hash_types: rss.hashTypes,
        hash_alg: TOEPLITZ,
      });
      bytes.set(rss.key, layout.rssHeader.size);
      rss.table().forEach((queue, i) => be32enc(bytes, tableOffset + 4 * i, queue));
    });
  }

  private reportStats(): void {
    const { len, addr } = this.command.args(layout.reportStats);
    if (!this.resources.receiver.statsReport.lend(addr, len)) throw new Refusal(Status.INVALID_ARGUMENT);
  }

  private reportLinkSpeed(): void {
    const { command } = this;
    command.reply("the link speed", command.args(layout.reportLinkSpeed).addr, layout.bigEndian64.size, () => {
      command.data(layout.bigEndian64).value = this.chip.spec.linkSpeed;
    });
  }

  private getPtypeMap(): void {
    const { len, addr } = this.command.args(layout.withBuffer);
    const { ptypes } = this.resources;
    this.command.requireRoom(len, PTYPE_MAP_BYTES);
    if (this.chip.faults.fire("shuffle-ptypes")) ptypes.shuffle(this.chip.random);
    this.command.reply("the ptype map", addr, PTYPE_MAP_BYTES, (bytes) => ptypes.writeMap(bytes));
  }

  /** Formats are never chosen by the capabilities: Linux runs DQO_QPL without claiming it. */
  private verifyDriver(): void {
    const { command, chip } = this;
    if (!chip.spec.verifiesDriver || chip.faults.fire("no-verify-driver")) throw new Refusal(Status.UNIMPLEMENTED);
    const { len, addr } = command.args(layout.withBuffer);
    command.requireRoom(len, layout.driverInfo.size);
    command.fetch("the driver's description", addr, layout.driverInfo.size);
    const info = command.data(layout.driverInfo);
    this.resources.driver = {
      osType: info.os_type,
      osVersion: `${info.os_major}.${info.os_minor}.${info.os_sub}`,
      osTexts: [textOf(info.os_text1), textOf(info.os_text2)],
      version: info.driver_version.join("."),
      capabilities: info.capabilities,
    };
  }
}
