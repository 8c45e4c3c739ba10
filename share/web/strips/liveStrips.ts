/** Finds the strips in the driver's softc, as a debugger would. */

import { type gve_dma_handle, gve_is_gqi, gve_is_qpl, type gve_priv } from "../../../dev/gve/gve";
import type { gve_rx_ring, gve_tx_ring } from "../../../dev/gve/gve";
import { ADMINQ } from "../../../dev/gvnic/command";
import { memory } from "../../../sys/vm/memory";
import { vtophys } from "../../../sys/vm/pmap";
import { dqoRxPages, dqoTxPages, gqiFifo, gqiRxPages, mbufKinds, mbufs, type Pool } from "./pools";
import * as kinds from "./ringKinds";
import type { LiveStrip, Numbers, StripKind } from "./strip";

/** It goes by the address, because the port's rings each have one view, which a look must not move. */
function ring(
  kind: StripKind,
  { length }: { length: number },
  { cpu_addr }: gve_dma_handle,
  pointers: Numbers,
  expects?: Numbers,
): Pool {
  const read = (): Int32Array => new Int32Array(memory.buffer, vtophys(cpu_addr), length * kind.wordsPerCell);
  return { kind, size: cpu_addr === 0 ? 0 : length, pointers, expects, read };
}

function txStrips(priv: gve_priv, tx: gve_tx_ring): Pool[] {
  if (gve_is_gqi(priv)) {
    const descriptors = ring(kinds.gqiTxDescriptors, tx.desc_ring, tx.desc_ring_mem, { req: tx.req, done: tx.done });
    return [descriptors, gqiFifo(tx), mbufs(mbufKinds.gqiTx, tx.info)];
  }
  const { dqo } = tx;
  const { desc_tail, compl_head, cur_gen_bit } = dqo;
  return [
    ring(kinds.dqoTxDescriptors, dqo.desc_ring, tx.desc_ring_mem, { desc_tail, hw_tx_head: dqo.hw_tx_head.value }),
    ring(kinds.dqoTxCompletions, dqo.compl_ring, dqo.compl_ring_mem, { compl_head }, { cur_gen_bit }),
    ...(gve_is_qpl(priv) ? [dqoTxPages(tx)] : []),
    mbufs(gve_is_qpl(priv) ? mbufKinds.dqoQplTx : mbufKinds.dqoRdaTx, dqo.pending_pkts),
  ];
}

function rxStrips(priv: gve_priv, rx: gve_rx_ring): Pool[] {
  const { dqo, cnt, fill_cnt, seq_no } = rx;
  if (gve_is_gqi(priv)) {
    return [
      ring(kinds.gqiRxBuffers, rx.data_ring, rx.data_ring_mem, { fill_cnt }),
      ring(kinds.gqiRxDescriptors, rx.desc_ring, rx.desc_ring_mem, { cnt }, { seq_no }),
      gqiRxPages(rx),
    ];
  }
  const { cur_gen_bit } = dqo;
  const buffers = gve_is_qpl(priv) ? kinds.dqoQplRxBuffers : kinds.dqoRdaRxBuffers;
  return [
    ring(buffers, dqo.desc_ring, rx.desc_ring_mem, { "dqo.head": dqo.head }),
    ring(kinds.dqoRxCompletions, dqo.compl_ring, dqo.compl_ring_mem, { "dqo.tail": dqo.tail }, { cur_gen_bit }),
    gve_is_qpl(priv) ? dqoRxPages(rx) : mbufs(mbufKinds.dqoRdaRx, dqo.bufs),
  ];
}

/** Those that are allocated, which in the midst of an attach or a detach may be only some. */
export function liveStrips(priv: gve_priv): LiveStrip[] {
  const of = (queue: string, strips: Pool[]): LiveStrip[] => strips.map((strip) => ({ queue, ...strip }));
  return [
    ...of(ADMINQ, [ring(kinds.adminCommands, priv.adminq, priv.aq_mem, { prod_cnt: priv.adminq_prod_cnt })]),
    ...priv.tx.slice(0, priv.tx_cfg.num_queues).flatMap((tx, i) => of(`txq${i}`, txStrips(priv, tx))),
    ...priv.rx.slice(0, priv.rx_cfg.num_queues).flatMap((rx, i) => of(`rxq${i}`, rxStrips(priv, rx))),
  ].filter(({ size }) => size > 0);
}
