/** Register access, counters, DMA memory, interrupts and timestamps. */

import { atomic_load_64, atomic_store_64 } from "../../sys/kern/atomic";
import {
  type bus_addr_t,
  BUS_DMA_ALLOCNOW,
  BUS_DMA_COHERENT,
  BUS_DMA_NOWAIT,
  type bus_dma_segment,
  bus_dma_tag_create,
  bus_dma_tag_destroy,
  BUS_DMA_WAITOK,
  BUS_DMA_ZERO,
  bus_dmamap_create,
  bus_dmamap_destroy,
  bus_dmamap_load,
  bus_dmamap_sync,
  bus_dmamap_unload,
  bus_dmamem_alloc,
  bus_dmamem_free,
  BUS_DMASYNC_POSTREAD,
  BUS_DMASYNC_POSTWRITE,
  BUS_SPACE_MAXADDR,
} from "../../sys/kern/bus_dma";
import { counter_u64_alloc, counter_u64_free, type counter_u64_t } from "../../sys/kern/counter";
import { bus_get_dma_tag, device_printf } from "../../sys/kern/device";
import {
  bus_describe_intr,
  bus_setup_intr,
  bus_teardown_intr,
  FILTER_HANDLED,
  FILTER_STRAY,
  INTR_MPSAFE,
  INTR_TYPE_NET,
} from "../../sys/kern/interrupt";
import { free, M_WAITOK, M_ZERO, malloc } from "../../sys/kern/malloc";
import { bootverbose } from "../../sys/kern/msgbuf";
import {
  bus_alloc_resource_any,
  bus_read_4,
  bus_release_resource,
  bus_write_4,
  RF_ACTIVE,
  rman_get_rid,
  SYS_RES_IRQ,
} from "../../sys/kern/resource";
import { taskqueue_enqueue } from "../../sys/kern/taskqueue";
import { bintime, getbintime } from "../../sys/kern/time";
import { arrayOf, fieldRef, fieldsOf, ref, type Ref } from "../../sys/libkern/cIdioms";
import { be32toh, htobe32 } from "../../sys/libkern/endian";
import { ENOMEM, ENOSPC, ENXIO, type errno_t } from "../../sys/libkern/errno";
import { pci_alloc_msix, pci_release_msi } from "../pci/pci";
import { type gve_dma_handle, gve_irq, gve_is_gqi, type gve_priv, GVE_TIMESTAMP_INVALID, M_GVE } from "./gve";
import { GVE_IRQ_MASK } from "./gve_desc";
import {
  GVE_ITR_ENABLE_BIT_DQO,
  GVE_ITR_INTERVAL_DQO_MASK,
  GVE_ITR_INTERVAL_DQO_SHIFT,
  GVE_RX_IRQ_RATELIMIT_US_DQO,
  GVE_TX_IRQ_RATELIMIT_US_DQO,
} from "./gve_dqo";
import { gve_rx_intr } from "./gve_rx";
import { gve_rx_intr_dqo } from "./gve_rx_dqo";
import { gve_tx_intr } from "./gve_tx";
import { gve_tx_intr_dqo } from "./gve_tx_dqo";

export function gve_reg_bar_read_4(priv: gve_priv, offset: number): number {
  return be32toh(bus_read_4(priv.reg_bar, offset));
}

export function gve_reg_bar_write_4(priv: gve_priv, offset: number, val: number): void {
  bus_write_4(priv.reg_bar, offset, htobe32(val));
}

export function gve_db_bar_write_4(priv: gve_priv, offset: number, val: number): void {
  bus_write_4(priv.db_bar, offset, htobe32(val));
}

/** DQO's doorbells are little-endian. */
export function gve_db_bar_dqo_write_4(priv: gve_priv, offset: number, val: number): void {
  bus_write_4(priv.db_bar, offset, val);
}

export function gve_alloc_counters<K extends string>(stat: Record<K, counter_u64_t>, num_stats: number): void {
  const names = fieldsOf(stat);
  for (let i = 0; i < num_stats; i++) stat[names[i]] = counter_u64_alloc(M_WAITOK);
}

export function gve_free_counters<K extends string>(stat: Record<K, counter_u64_t>, num_stats: number): void {
  const names = fieldsOf(stat);
  for (let i = 0; i < num_stats; i++) {
    counter_u64_free(stat[names[i]]);
    // DEVIATION(counter-double-free): upstream leaves the pointer, and frees it again if the ring's next
    // allocation fails.
    stat[names[i]] = null;
  }
}

/** Every tag that is loaded this way allows one segment only. */
function gve_dmamap_load_callback(
  arg: Ref<bus_addr_t>,
  segs: readonly bus_dma_segment[],
  nseg: number,
  error: errno_t,
): void {
  if (error === 0) arg.value = segs[0].ds_addr;
}

/** Allocates zeroed memory that the device can reach. */
export function gve_dma_alloc_coherent(priv: gve_priv, size: number, align: number, dma: gve_dma_handle): errno_t {
  const { dev } = priv;
  let err: errno_t;
  clear_tag: {
    destroy_tag: {
      free_mem: {
        err = bus_dma_tag_create(
          bus_get_dma_tag(dev),
          align, // alignment
          0, // boundary
          BUS_SPACE_MAXADDR,
          BUS_SPACE_MAXADDR,
          null,
          null,
          size, // maxsize
          1, // nsegments
          size, // maxsegsz
          BUS_DMA_ALLOCNOW,
          null,
          null,
          fieldRef(dma, "tag"),
        );
        if (err !== 0) {
          device_printf(dev, "%s: bus_dma_tag_create failed: %d\n", "gve_dma_alloc_coherent", err);
          break clear_tag;
        }

        err = bus_dmamem_alloc(
          dma.tag,
          fieldRef(dma, "cpu_addr"),
          BUS_DMA_WAITOK | BUS_DMA_COHERENT | BUS_DMA_ZERO,
          fieldRef(dma, "map"),
        );
        if (err !== 0) {
          device_printf(dev, "%s: bus_dmamem_alloc(%ju) failed: %d\n", "gve_dma_alloc_coherent", size, err);
          break destroy_tag;
        }

        // Most errors reach only the callback, which then leaves this in place.
        dma.bus_addr = -1;
        const bus_addr = fieldRef(dma, "bus_addr");
        err = bus_dmamap_load(dma.tag, dma.map, dma.cpu_addr, size, gve_dmamap_load_callback, bus_addr, BUS_DMA_NOWAIT);
        if (err !== 0 || dma.bus_addr === -1) {
          device_printf(dev, "%s: bus_dmamap_load failed: %d\n", "gve_dma_alloc_coherent", err);
          // DEVIATION(dma-load-error-lost): upstream may return 0 here, and the caller goes on with freed memory.
          err ||= ENOMEM;
          break free_mem;
        }
        return 0;
      }
      bus_dmamem_free(dma.tag, dma.cpu_addr, dma.map);
      // DEVIATION(adminq-stale-memory): upstream leaves the address, and gve_adminq_alloc then takes the freed
      // page for its queue.
      dma.cpu_addr = 0;
    }
    bus_dma_tag_destroy(dma.tag);
  }
  dma.tag = null;
  return err;
}

export function gve_dma_free_coherent(dma: gve_dma_handle): void {
  bus_dmamap_sync(dma.tag, dma.map, BUS_DMASYNC_POSTREAD | BUS_DMASYNC_POSTWRITE);
  bus_dmamap_unload(dma.tag, dma.map);
  bus_dmamem_free(dma.tag, dma.cpu_addr, dma.map);
  bus_dma_tag_destroy(dma.tag);
}

/** Lets the device reach memory that exists already, at `dma.cpu_addr`. */
export function gve_dmamap_create(priv: gve_priv, size: number, align: number, dma: gve_dma_handle): errno_t {
  const { dev } = priv;
  let err: errno_t;
  clear_tag: {
    destroy_tag: {
      destroy_map: {
        err = bus_dma_tag_create(
          bus_get_dma_tag(dev),
          align, // alignment
          0, // boundary
          BUS_SPACE_MAXADDR,
          BUS_SPACE_MAXADDR,
          null,
          null,
          size, // maxsize
          1, // nsegments
          size, // maxsegsz
          BUS_DMA_ALLOCNOW,
          null,
          null,
          fieldRef(dma, "tag"),
        );
        if (err !== 0) {
          device_printf(dev, "%s: bus_dma_tag_create failed: %d\n", "gve_dmamap_create", err);
          break clear_tag;
        }

        err = bus_dmamap_create(dma.tag, BUS_DMA_COHERENT, fieldRef(dma, "map"));
        if (err !== 0) {
          device_printf(dev, "%s: bus_dmamap_create failed: %d\n", "gve_dmamap_create", err);
          break destroy_tag;
        }

        dma.bus_addr = -1;
        const bus_addr = fieldRef(dma, "bus_addr");
        err = bus_dmamap_load(dma.tag, dma.map, dma.cpu_addr, size, gve_dmamap_load_callback, bus_addr, BUS_DMA_WAITOK);
        if (err !== 0 || dma.bus_addr === -1) {
          device_printf(dev, "%s: bus_dmamap_load failed: %d\n", "gve_dmamap_create", err);
          // DEVIATION(dma-load-error-lost): upstream may return 0 here, and the caller goes on with a destroyed map.
          err ||= ENOMEM;
          break destroy_map;
        }
        return 0;
      }
      bus_dmamap_destroy(dma.tag, dma.map);
    }
    bus_dma_tag_destroy(dma.tag);
  }
  dma.tag = null;
  return err;
}

export function gve_dmamap_destroy(dma: gve_dma_handle): void {
  bus_dmamap_sync(dma.tag, dma.map, BUS_DMASYNC_POSTREAD | BUS_DMASYNC_POSTWRITE);
  bus_dmamap_unload(dma.tag, dma.map);
  bus_dmamap_destroy(dma.tag, dma.map);
  bus_dma_tag_destroy(dma.tag);
}

/** The status register has changed. */
function gve_mgmnt_intr(arg: gve_priv): number {
  const priv = arg;

  // DEVIATION(irq-without-taskqueue): the vector is live before attach has made the taskqueue.
  if (priv.service_tq === null) return FILTER_STRAY;

  taskqueue_enqueue(priv.service_tq, priv.service_task);
  return FILTER_HANDLED;
}

export function gve_free_irqs(priv: gve_priv): void {
  if (priv.irq_tbl.length === 0) {
    device_printf(priv.dev, "No irq table, nothing to free\n");
    return;
  }

  const num_irqs = priv.tx_cfg.max_queues + priv.rx_cfg.max_queues + 1;
  for (let i = 0; i < num_irqs; i++) {
    const irq = priv.irq_tbl[i];
    if (irq.res === null) continue;

    const rid = rman_get_rid(irq.res);
    if (bus_teardown_intr(priv.dev, irq.res, irq.cookie) !== 0) {
      device_printf(priv.dev, "Failed to teardown irq num %d\n", rid);
    }
    if (bus_release_resource(priv.dev, SYS_RES_IRQ, rid, irq.res) !== 0) {
      device_printf(priv.dev, "Failed to release irq num %d\n", rid);
    }
    irq.res = null;
    irq.cookie = null;
  }

  free(priv.irq_tbl, M_GVE);
  priv.irq_tbl = [];

  pci_release_msi(priv.dev);
}

/** Takes a vector for every queue that there could ever be: transmit first, then receive, then management. */
export function gve_alloc_irqs(priv: gve_priv): errno_t {
  const num_tx = priv.tx_cfg.max_queues;
  const num_rx = priv.rx_cfg.max_queues;
  const req_nvecs = num_tx + num_rx + 1;
  const got_nvecs = ref(req_nvecs);
  let err: errno_t;

  abort: {
    if (pci_alloc_msix(priv.dev, got_nvecs) !== 0) {
      device_printf(priv.dev, "Failed to acquire any msix vectors\n");
      err = ENXIO;
      break abort;
    }
    if (got_nvecs.value !== req_nvecs) {
      device_printf(priv.dev, "Tried to acquire %d msix vectors, got only %d\n", req_nvecs, got_nvecs.value);
      // DEVIATION(msix-partial-leak): with no table yet, gve_free_irqs returns before it releases these vectors.
      pci_release_msi(priv.dev);
      err = ENOSPC;
      break abort;
    }
    if (bootverbose.value) device_printf(priv.dev, "Enabled MSIX with %d vectors\n", got_nvecs.value);

    priv.irq_tbl = malloc(
      arrayOf(req_nvecs, () => new gve_irq()),
      M_GVE,
      M_WAITOK | M_ZERO,
    );

    // The resource id of MSI-X vector n is n + 1.
    for (let i = 0; i < num_tx; i++) {
      const irq = priv.irq_tbl[i];
      const tx = priv.tx[i];
      const rid = ref(i + 1);

      irq.res = bus_alloc_resource_any(priv.dev, SYS_RES_IRQ, rid, RF_ACTIVE);
      if (irq.res === null) {
        device_printf(priv.dev, "Failed to alloc irq %d for Tx queue %d\n", rid.value, i);
        err = ENOMEM;
        break abort;
      }

      const filter = gve_is_gqi(priv) ? gve_tx_intr : gve_tx_intr_dqo;
      err = bus_setup_intr(priv.dev, irq.res, INTR_TYPE_NET | INTR_MPSAFE, filter, null, tx, fieldRef(irq, "cookie"));
      if (err !== 0) {
        device_printf(priv.dev, "Failed to setup irq %d for Tx queue %d, err: %d\n", rid.value, i, err);
        break abort;
      }

      bus_describe_intr(priv.dev, irq.res, irq.cookie, "tx%d", i);
      tx.com.ntfy_id = i;
    }

    for (let j = 0; j < num_rx; j++) {
      const irq = priv.irq_tbl[num_tx + j];
      const rx = priv.rx[j];
      const rid = ref(num_tx + j + 1);

      irq.res = bus_alloc_resource_any(priv.dev, SYS_RES_IRQ, rid, RF_ACTIVE);
      if (irq.res === null) {
        device_printf(priv.dev, "Failed to alloc irq %d for Rx queue %d", rid.value, j);
        err = ENOMEM;
        break abort;
      }

      const filter = gve_is_gqi(priv) ? gve_rx_intr : gve_rx_intr_dqo;
      err = bus_setup_intr(priv.dev, irq.res, INTR_TYPE_NET | INTR_MPSAFE, filter, null, rx, fieldRef(irq, "cookie"));
      if (err !== 0) {
        device_printf(priv.dev, "Failed to setup irq %d for Rx queue %d, err: %d\n", rid.value, j, err);
        break abort;
      }

      bus_describe_intr(priv.dev, irq.res, irq.cookie, "rx%d", j);
      rx.com.ntfy_id = num_tx + j;
    }

    const irq = priv.irq_tbl[num_tx + num_rx];
    const rid = ref(num_tx + num_rx + 1);

    irq.res = bus_alloc_resource_any(priv.dev, SYS_RES_IRQ, rid, RF_ACTIVE);
    if (irq.res === null) {
      device_printf(priv.dev, "Failed to allocate irq %d for mgmnt queue\n", rid.value);
      err = ENOMEM;
      break abort;
    }

    const cookie = fieldRef(irq, "cookie");
    err = bus_setup_intr(priv.dev, irq.res, INTR_TYPE_NET | INTR_MPSAFE, gve_mgmnt_intr, null, priv, cookie);
    if (err !== 0) {
      device_printf(priv.dev, "Failed to setup irq %d for mgmnt queue, err: %d\n", rid.value, err);
      break abort;
    }

    bus_describe_intr(priv.dev, irq.res, irq.cookie, "mgmnt");
    return 0;
  }
  gve_free_irqs(priv);
  return err;
}

/** The DQO doorbell value that enables an interrupt, at most once in `interval_us`. The device counts in 2 µs. */
function gve_setup_itr_interval_dqo(interval_us: number): number {
  const interval = (interval_us >> 1) & GVE_ITR_INTERVAL_DQO_MASK;
  return GVE_ITR_ENABLE_BIT_DQO | (interval << GVE_ITR_INTERVAL_DQO_SHIFT);
}

export function gve_unmask_all_queue_irqs(priv: gve_priv): void {
  for (let idx = 0; idx < priv.tx_cfg.num_queues; idx++) {
    const { irq_db_offset } = priv.tx[idx].com;
    if (gve_is_gqi(priv)) gve_db_bar_write_4(priv, irq_db_offset, 0);
    else gve_db_bar_dqo_write_4(priv, irq_db_offset, gve_setup_itr_interval_dqo(GVE_TX_IRQ_RATELIMIT_US_DQO));
  }
  for (let idx = 0; idx < priv.rx_cfg.num_queues; idx++) {
    const { irq_db_offset } = priv.rx[idx].com;
    if (gve_is_gqi(priv)) gve_db_bar_write_4(priv, irq_db_offset, 0);
    else gve_db_bar_dqo_write_4(priv, irq_db_offset, gve_setup_itr_interval_dqo(GVE_RX_IRQ_RATELIMIT_US_DQO));
  }
}

/** For GQI only. */
export function gve_mask_all_queue_irqs(priv: gve_priv): void {
  for (let idx = 0; idx < priv.tx_cfg.num_queues; idx++) {
    gve_db_bar_write_4(priv, priv.tx[idx].com.irq_db_offset, GVE_IRQ_MASK);
  }
  for (let idx = 0; idx < priv.rx_cfg.num_queues; idx++) {
    gve_db_bar_write_4(priv, priv.rx[idx].com.irq_db_offset, GVE_IRQ_MASK);
  }
}

// Timestamps are atomic because the timeout callout reads them without the ring's lock.

export function gve_invalidate_timestamp(timestamp_sec: Ref<number>): void {
  atomic_store_64(timestamp_sec, GVE_TIMESTAMP_INVALID);
}

const currTime = new bintime();

/** 0 for an invalid timestamp, since the packet may have completed just now. */
export function gve_seconds_since(timestamp_sec: Ref<number>): number {
  getbintime(currTime);
  const enqueued_time = atomic_load_64(timestamp_sec);
  return enqueued_time === GVE_TIMESTAMP_INVALID ? 0 : currTime.sec - enqueued_time;
}

export function gve_set_timestamp(timestamp_sec: Ref<number>): void {
  getbintime(currTime);
  atomic_store_64(timestamp_sec, currTime.sec);
}

export function gve_timestamp_valid(timestamp_sec: Ref<number>): boolean {
  return atomic_load_64(timestamp_sec) !== GVE_TIMESTAMP_INVALID;
}
