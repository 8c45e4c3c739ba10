/** The layout of each admin command, and the line that it leaves in a trace. */

import { unplayable } from "../script";

export const COMMAND_BYTES = 64;
const OPCODE_BYTES = 4;

/** Each field is `name:offset:size`, where a size of `@` is an 8-byte address. */
const LAYOUTS = [
  [1, "DESCRIBE_DEVICE", "device_descriptor_addr:8:@ device_descriptor_version:16:4 available_length:20:4"],
  [
    2,
    "CONFIGURE_DEVICE_RESOURCES",
    `counter_array:8:@ irq_db_addr:16:@ num_counters:24:4 num_irq_dbs:28:4 irq_db_stride:32:4
     ntfy_blk_msix_base_idx:36:4 queue_format:40:1`,
  ],
  [3, "REGISTER_PAGE_LIST", "page_list_id:8:4 num_pages:12:4 page_address_list_addr:16:@ page_size:24:8"],
  [4, "UNREGISTER_PAGE_LIST", "page_list_id:8:4"],
  [
    5,
    "CREATE_TX_QUEUE",
    `queue_id:8:4 queue_resources_addr:16:@ tx_ring_addr:24:@ queue_page_list_id:32:4 ntfy_id:36:4
     tx_comp_ring_addr:40:@ tx_ring_size:48:2 tx_comp_ring_size:50:2`,
  ],
  [
    6,
    "CREATE_RX_QUEUE",
    `queue_id:8:4 index:12:4 ntfy_id:20:4 queue_resources_addr:24:@ rx_desc_ring_addr:32:@ rx_data_ring_addr:40:@
     queue_page_list_id:48:4 rx_ring_size:52:2 packet_buffer_size:54:2 rx_buff_ring_size:56:2 enable_rsc:58:1`,
  ],
  [7, "DESTROY_TX_QUEUE", "queue_id:8:4"],
  [8, "DESTROY_RX_QUEUE", "queue_id:8:4"],
  [9, "DECONFIGURE_DEVICE_RESOURCES", ""],
  [11, "SET_DRIVER_PARAMETER", "parameter_type:8:4 parameter_value:16:8"],
  [14, "GET_PTYPE_MAP", "ptype_map_len:8:8 ptype_map_addr:16:@"],
  [15, "VERIFY_DRIVER_COMPATIBILITY", "driver_info_len:8:8 driver_info_addr:16:@"],
] as const;

export type CommandName = (typeof LAYOUTS)[number][1];
export const COMMAND_NAMES: readonly CommandName[] = LAYOUTS.map(([, name]) => name);

export interface Command {
  readonly name: CommandName;
  readonly fields: Readonly<Record<string, number>>;
  readonly line: string;
}

export function decodeCommand(bytes: Buffer): Command {
  const opcode = bytes.readUInt32BE(0);
  const [, name, layout] = LAYOUTS.find(([known]) => known === opcode) ?? unplayable(`unknown admin opcode ${opcode}`);
  const fields: Record<string, number> = {};
  const rest = Buffer.from(bytes).fill(0, 0, OPCODE_BYTES);
  let line = `admin ${name}`;
  for (const [, field, offset, size] of layout.matchAll(/(\w+):(\d+):(\S)/g)) {
    const start = Number(offset);
    const end = start + (size === "@" ? 8 : Number(size));
    const value = BigInt(`0x${bytes.toString("hex", start, end)}`);
    fields[field] = Number(value);
    line += ` ${field}=${size === "@" && value !== 0n ? "@" : value}`;
    rest.fill(0, start, end);
  }
  const stray = rest.findIndex((byte) => byte !== 0);
  if (stray >= 0) unplayable(`byte ${stray} of ${name} must be 0, and is ${rest[stray]}`);
  return { name, fields, line };
}
