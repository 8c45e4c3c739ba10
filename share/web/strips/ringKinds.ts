/** The rings of each format, decoded with the port's own struct tables, so that the names match its source. */

import { gve_rx_qpl_buf_id_dqo } from "../../../dev/gve/gve";
import * as gqi from "../../../dev/gve/gve_desc";
import * as dqo from "../../../dev/gve/gve_dqo";
import { commandHeader, decodeArguments, nameOf, Opcode, SLOT_BYTES, Status } from "../../../dev/gvnic/adminLayout";
import type { DecodedFields } from "../../../dev/gvnic/trace";
import { PAGE_SIZE } from "../../../sys/libkern/param";
import { type AnyStruct, offsetof } from "../../../sys/libkern/struct";
import type { Cell, RingRoles, StripKind } from "./strip";

const GQI_TYPE_MASK = 0xf0;
const GQI_RX_FLAGS = Object.entries(gqi).filter(([name]) => name.startsWith("GVE_RXF_"));

interface RingSpec extends Pick<StripKind, "name" | "about">, RingRoles {
  readonly bytes: number;
  /** Otherwise a slot of zeros has never been written, and is left blank. */
  readonly zeroIsAnEntry?: boolean;
}

/** `structs` holds one struct, under its name. */
function cell(
  structs: Readonly<Record<string, AnyStruct>>,
  view: DataView,
  label: string,
  note: string,
  more: DecodedFields = [],
): Cell {
  const [[name, struct]] = Object.entries(structs);
  const fields = struct.decode(struct.view(view, 0)).filter(([field]) => !/reserved|padding/.test(field));
  return { label, note, type: `struct ${name}`, fields: [...fields, ...more] };
}

function ring(
  { name, about, writer, due, bytes, zeroIsAnEntry }: RingSpec,
  describe: (view: DataView) => Cell,
): StripKind {
  return {
    name,
    about,
    unit: "slot",
    wordsPerCell: bytes / Int32Array.BYTES_PER_ELEMENT,
    ring: { writer, due },
    describe(words) {
      const decoded = describe(new DataView(words.buffer, words.byteOffset, bytes));
      return zeroIsAnEntry || words.some((word) => word !== 0) ? decoded : { ...decoded, label: "", note: "" };
    },
  };
}

export const adminCommands = ring(
  {
    name: "commands",
    about: "The driver writes a command, and the device writes back its status.",
    bytes: SLOT_BYTES,
    writer: "driver",
    due: ["head", "prod_cnt"],
  },
  (view) => {
    const { opcode, status } = commandHeader.view(view, 0);
    const [command, result] = [nameOf(Opcode, opcode), nameOf(Status, status)];
    const fields: DecodedFields = [["opcode", command], ["status", result], ...decodeArguments(view, 0)];
    return { label: command.split("_")[0], note: result.toLowerCase(), type: "struct gve_adminq_command", fields };
  },
);

export const gqiTxDescriptors = ring(
  {
    name: "descriptors",
    about: "Each names a stretch of the FIFO. The device counts those that it has finished.",
    bytes: gqi.gve_tx_pkt_desc.size,
    writer: "driver",
    due: ["done", "req"],
  },
  (view) => {
    const { gve_tx_pkt_desc, gve_tx_seg_desc, gve_tx_mtd_desc } = gqi;
    const { type_flags, seg_len } = gve_tx_pkt_desc.view(view, 0);
    const type = type_flags & GQI_TYPE_MASK;
    if (type === gqi.GVE_TXD_MTD) return cell({ gve_tx_mtd_desc }, view, "MTD", "hash");
    if (type === gqi.GVE_TXD_SEG) return cell({ gve_tx_seg_desc }, view, "SEG", `${seg_len} B`);
    return cell({ gve_tx_pkt_desc }, view, type === gqi.GVE_TXD_TSO ? "TSO" : "STD", `${seg_len} B`);
  },
);

export const gqiRxDescriptors = ring(
  {
    name: "descriptors",
    about:
      "The device writes one for each buffer. It is new if its sequence number is the one that the driver expects.",
    bytes: gqi.gve_rx_desc.size,
    writer: "device",
    due: ["cnt", "head"],
  },
  (view) => {
    const { gve_rx_desc } = gqi;
    const { flags_seq, len } = gve_rx_desc.view(view, 0);
    const flags = GQI_RX_FLAGS.filter(([, bit]) => flags_seq & Number(bit)).map(([name]) => name);
    const sequence = gqi.GVE_SEQNO(flags_seq);
    return cell({ gve_rx_desc }, view, `seq ${sequence}`, `${len} B`, [
      ["flags", flags.join(" ") || "none"],
      ["sequence", sequence],
    ]);
  },
);

export const gqiRxBuffers = ring(
  {
    name: "buffers",
    about: "Each names half a page, for the descriptor of the same index.",
    bytes: gqi.gve_rx_data_slot.size,
    zeroIsAnEntry: true,
    writer: "driver",
    due: ["tail", "fill_cnt"],
  },
  (view) => {
    const { gve_rx_data_slot } = gqi;
    const offset = gve_rx_data_slot.view(view, 0).qpl_offset;
    const decoded = cell({ gve_rx_data_slot }, view, `p${Math.floor(offset / PAGE_SIZE)}`, `+${offset % PAGE_SIZE}`);
    return { ...decoded, type: "union gve_rx_data_slot" };
  },
);

export const dqoTxDescriptors = ring(
  {
    name: "descriptors",
    about: "A packet is its contexts, then its data. The driver learns what was fetched only every 32 slots or so.",
    bytes: dqo.gve_tx_desc_dqo.size,
    writer: "driver",
    due: ["tail", "desc_tail"],
  },
  (view) => {
    const { gve_tx_pkt_desc_dqo, gve_tx_tso_context_desc_dqo, gve_tx_general_context_desc_dqo } = dqo;
    const { dtype, buf_size } = gve_tx_pkt_desc_dqo.view(view, 0);
    if (dtype === dqo.GVE_TX_TSO_CTX_DESC_DTYPE_DQO) return cell({ gve_tx_tso_context_desc_dqo }, view, "TSO", "ctx");
    if (dtype === dqo.GVE_TX_GENERAL_CTX_DESC_DTYPE_DQO) {
      return cell({ gve_tx_general_context_desc_dqo }, view, "CTX", "general");
    }
    return cell({ gve_tx_pkt_desc_dqo }, view, "PKT", `${buf_size} B`);
  },
);

export const dqoTxCompletions = ring(
  {
    name: "completions",
    about: "The device returns each packet's tag. An entry is new if its generation differs from cur_gen_bit.",
    bytes: dqo.gve_tx_compl_desc_dqo.size,
    writer: "device",
    due: ["compl_head", "head"],
  },
  (view) => {
    const { gve_tx_compl_desc_dqo } = dqo;
    const { type, generation, completion_tag, tx_head } = gve_tx_compl_desc_dqo.view(view, 0);
    const note = type === dqo.GVE_COMPL_TYPE_DQO_DESC ? `to ${tx_head}` : `tag ${completion_tag}`;
    return cell({ gve_tx_compl_desc_dqo }, view, `gen ${Number(generation)}`, note);
  },
);

export const dqoRxCompletions = ring(
  {
    name: "completions",
    about: "The device returns each buffer's id. An entry is new if its generation differs from cur_gen_bit.",
    bytes: dqo.gve_rx_compl_desc_dqo.size,
    writer: "device",
    due: ["dqo.tail", "head"],
  },
  (view) => {
    const { gve_rx_compl_desc_dqo } = dqo;
    const { generation, packet_len } = gve_rx_compl_desc_dqo.view(view, 0);
    return cell({ gve_rx_compl_desc_dqo }, view, `gen ${Number(generation)}`, `${packet_len} B`);
  },
);

const DQO_RX_BUFFERS: RingSpec = {
  name: "buffers",
  about: "The driver posts empty buffers under ids of its own, and rings for 32 at a time.",
  bytes: dqo.gve_rx_desc_dqo.size,
  writer: "driver",
  due: ["tail", "dqo.head"],
};

export const dqoRdaRxBuffers = ring(DQO_RX_BUFFERS, (view) => {
  const { gve_rx_desc_dqo } = dqo;
  return cell({ gve_rx_desc_dqo }, view, "mbuf", `id ${gve_rx_desc_dqo.view(view, 0).buf_id}`);
});

export const dqoQplRxBuffers = ring(DQO_RX_BUFFERS, (view) => {
  const { gve_rx_desc_dqo } = dqo;
  const { buf_id: page, frag_num } = gve_rx_qpl_buf_id_dqo.view(view, offsetof(gve_rx_desc_dqo, "buf_id"));
  return cell({ gve_rx_desc_dqo }, view, `p${page}`, `buf ${frag_num}`, Object.entries({ page, frag_num }));
});
