/** The memory behind the rings: queue page lists and mbufs. Each pool boils its state down to a few words a cell. */

import type { gve_rx_ring, gve_tx_ring } from "../../../dev/gve/gve";
import { GVE_TX_BUFS_PER_PAGE_DQO } from "../../../dev/gve/gve_dqo";
import { hex } from "../../../dev/gvnic/violations";
import type { mbuf } from "../../../sys/kern/mbuf";
import { PAGE_SIZE } from "../../../sys/libkern/param";
import { type vm_page, VPRC_WIRE_COUNT } from "../../../sys/vm/vm_page";
import type { Cell, LiveStrip, StripKind } from "./strip";

export type Pool = Omit<LiveStrip, "queue">;

const PAGE = "a page of the queue page list";

function pool(kind: StripKind, size: number, fill: (words: Int32Array) => void): Pool {
  const read = (): Int32Array => {
    const words = new Int32Array(size * kind.wordsPerCell);
    fill(words);
    return words;
  };
  return { kind, size, read };
}

function unused(type: string): Cell {
  return { label: "", note: "", type, fields: [], holder: "free" };
}

function wireCount(page: vm_page | undefined): number {
  return VPRC_WIRE_COUNT(page?.ref_count.value ?? 0);
}

const fifoKind: StripKind = {
  name: "QPL pages",
  unit: "page",
  about: "Packets are copied into these pages, used as one FIFO.",
  wordsPerCell: 1,
  describe: ([used]) =>
    used === 0
      ? unused(PAGE)
      : { label: `${used} B`, note: "", type: PAGE, fields: [["bytes in flight", used]], holder: "device" },
};

export function gqiFifo({ fifo }: gve_tx_ring): Pool {
  return pool(fifoKind, fifo.size / PAGE_SIZE, (words) => {
    // What is in flight ends at the head.
    let left = fifo.size - fifo.available.value;
    for (let at = (fifo.head + fifo.size - left) % fifo.size; left > 0;) {
      const piece = Math.min(left, PAGE_SIZE - (at % PAGE_SIZE));
      words[Math.floor(at / PAGE_SIZE)] += piece;
      at = (at + piece) % fifo.size;
      left -= piece;
    }
  });
}

const gqiRxPageKind: StripKind = {
  name: "QPL pages",
  unit: "page",
  about:
    "One half of each page is posted (■). A large frame's half is lent to the stack, and the page flips to the other.",
  wordsPerCell: 2,
  describe: ([offset, wirings]) => ({
    label: offset === 0 ? "■□" : "□■",
    note: "",
    type: PAGE,
    fields: [
      ["page_offset", offset],
      ["wire count", wirings],
    ],
    holder: wirings > 1 ? "stack" : "device",
  }),
};

export function gqiRxPages({ page_info }: gve_rx_ring): Pool {
  return pool(gqiRxPageKind, page_info.length, (words) =>
    page_info.forEach(({ page_offset, page }, i) => {
      words[2 * i] = page_offset;
      words[2 * i + 1] = wireCount(page);
    }),
  );
}

const dqoTxPageKind: StripKind = {
  name: "QPL pages",
  unit: "page",
  about: "Packets are copied into buffers of half a page (■ is in use).",
  wordsPerCell: GVE_TX_BUFS_PER_PAGE_DQO,
  describe(words) {
    const tags = [...words].map((word) => word - 1);
    if (tags.every((tag) => tag < 0)) return unused(PAGE);
    const fields = tags.map((tag, i) => [`buffer ${i}`, tag < 0 ? "free" : `the packet with tag ${tag}`] as const);
    return { label: tags.map((tag) => (tag < 0 ? "□" : "■")).join(""), note: "", type: PAGE, fields, holder: "device" };
  },
};

export function dqoTxPages({ dqo }: gve_tx_ring): Pool {
  return pool(dqoTxPageKind, dqo.qpl_bufs.length / GVE_TX_BUFS_PER_PAGE_DQO, (words) => {
    for (const { qpl_buf_head, num_qpl_bufs, arrayIndex } of dqo.pending_pkts) {
      for (let i = 0, buf = qpl_buf_head; i < num_qpl_bufs; i++, buf = dqo.qpl_bufs[buf]) words[buf] = arrayIndex + 1;
    }
  });
}

const dqoRxPageKind: StripKind = {
  name: "QPL pages",
  unit: "page",
  about: "A page is posted again once the device has returned all its buffers, and the stack has let go.",
  wordsPerCell: 2,
  describe([posted, wirings]) {
    const holder = wirings > 1 ? "stack" : posted > 0 ? "device" : "free";
    const fields = Object.entries({ num_nic_frags: posted, "wire count": wirings });
    return { label: posted > 0 ? `${posted} buf` : "", note: "", type: PAGE, fields, holder };
  },
};

export function dqoRxPages({ dqo, com }: gve_rx_ring): Pool {
  return pool(dqoRxPageKind, dqo.bufs.length, (words) =>
    dqo.bufs.forEach(({ num_nic_frags }, i) => {
      words[2 * i] = num_nic_frags;
      words[2 * i + 1] = wireCount(com.qpl?.pages[i]);
    }),
  );
}

function mbufKind(unit: string, about: string, holder: "driver" | "device"): StripKind {
  return {
    name: "mbufs",
    unit,
    about,
    wordsPerCell: 3,
    describe([address, length, count]) {
      if (address === 0) return unused("no mbuf");
      const fields = Object.entries({ address: hex(address), "m_pkthdr.len": length, "mbufs in the chain": count });
      return { label: length === 0 ? "empty" : `${length} B`, note: "", type: "struct mbuf", fields, holder };
    },
  };
}

export const mbufKinds = {
  gqiTx: mbufKind("slot", "Each packet is kept until it completes, at the slot of its first descriptor.", "driver"),
  dqoQplTx: mbufKind("tag", "Each packet is kept until its tag comes back.", "driver"),
  dqoRdaTx: mbufKind("tag", "The device reads straight from these, until their tags come back.", "device"),
  dqoRdaRx: mbufKind("id", "The device writes straight into these clusters.", "device"),
};

export function mbufs(kind: StripKind, holders: readonly { readonly mbuf: mbuf | null }[]): Pool {
  return pool(kind, holders.length, (words) =>
    holders.forEach(({ mbuf }, i) => {
      if (mbuf === null) return;
      words[3 * i] = mbuf.storage;
      words[3 * i + 1] = mbuf.m_pkthdr.len;
      for (let m: mbuf | null = mbuf; m !== null; m = m.m_next) words[3 * i + 2]++;
    }),
  );
}
