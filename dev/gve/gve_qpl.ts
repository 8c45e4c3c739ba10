/**
 * Queue page lists: the fixed pages through which a QPL queue passes all its packets.
 *
 * The list holds one wiring of each page, and each mbuf that points into a receive page holds another. Whoever drops
 * the last one frees the page, so packets may outlive their ring, and even the driver.
 */

import { device_printf } from "../../sys/kern/device";
import { free, M_WAITOK, M_ZERO, malloc, MALLOC_DEFINE } from "../../sys/kern/malloc";
import type { mbuf } from "../../sys/kern/mbuf";
import { arrayOf, nonnull } from "../../sys/libkern/cIdioms";
import { ENOMEM, type errno_t } from "../../sys/libkern/errno";
import { PAGE_SIZE } from "../../sys/libkern/param";
import { kva_alloc, kva_free, pmap_qenter, pmap_qremove, type vm_offset_t } from "../../sys/vm/pmap";
import {
  VM_ALLOC_WAITOK,
  VM_ALLOC_WIRED,
  VM_ALLOC_ZERO,
  type vm_page,
  vm_page_alloc_noobj,
  vm_page_free,
  vm_page_unwire_noq,
} from "../../sys/vm/vm_page";
import {
  gve_clear_state_flag,
  gve_dma_handle,
  gve_get_state_flag,
  type gve_priv,
  gve_queue_page_list,
  gve_set_state_flag,
  GVE_STATE_FLAG_QPLREG_OK,
} from "./gve";
import { gve_adminq_register_page_list, gve_adminq_unregister_page_list } from "./gve_adminq";
import { gve_dmamap_create, gve_dmamap_destroy } from "./gve_utils";

const M_GVE_QPL = MALLOC_DEFINE("gve qpl", "gve qpl allocations");

export function gve_free_qpl(priv: gve_priv, qpl: gve_queue_page_list): void {
  for (let i = 0; i < qpl.num_dmas; i++) gve_dmamap_destroy(qpl.dmas[i]);

  if (qpl.kva !== 0) {
    pmap_qremove(qpl.kva, qpl.num_pages);
    kva_free(qpl.kva, PAGE_SIZE * qpl.num_pages);
  }

  for (let i = 0; i < qpl.num_pages; i++) {
    // A page that the stack still holds is left for gve_mextadd_free.
    if (vm_page_unwire_noq(qpl.pages[i])) {
      if (qpl.kva === 0) {
        pmap_qremove(qpl.dmas[i].cpu_addr, 1);
        kva_free(qpl.dmas[i].cpu_addr, PAGE_SIZE);
      }
      vm_page_free(qpl.pages[i]);
    }
  }

  // DEVIATION(qpl-page-count): upstream subtracts one for each allocated page but adds one for each mapped page,
  // so a failed gve_alloc_qpl takes the count below zero. Subtract only what was added.
  priv.num_registered_pages -= qpl.num_dmas;

  free(qpl.pages, M_GVE_QPL);
  free(qpl.dmas, M_GVE_QPL);
  free(qpl, M_GVE_QPL);
}

/** With `single_kva` the pages are mapped in a row, as the GQI transmit FIFO needs. */
export function gve_alloc_qpl(
  priv: gve_priv,
  id: number,
  npages: number,
  single_kva: boolean,
): gve_queue_page_list | null {
  const total = npages + priv.num_registered_pages;
  if (total > priv.max_registered_pages) {
    device_printf(priv.dev, "Reached max number of registered pages %ju > %ju\n", total, priv.max_registered_pages);
    return null;
  }

  const qpl = malloc(new gve_queue_page_list(), M_GVE_QPL, M_WAITOK | M_ZERO);
  qpl.id = id;
  qpl.dmas = malloc(
    arrayOf(npages, () => new gve_dma_handle()),
    M_GVE_QPL,
    M_WAITOK | M_ZERO,
  );
  qpl.pages = malloc(new Array<vm_page>(npages), M_GVE_QPL, M_WAITOK | M_ZERO);

  let err: errno_t;
  abort: {
    if (single_kva) {
      qpl.kva = kva_alloc(PAGE_SIZE * npages);
      if (qpl.kva === 0) {
        device_printf(priv.dev, "Failed to create the single kva for QPL %d\n", id);
        err = ENOMEM;
        break abort;
      }
    }

    for (let i = 0; i < npages; i++) {
      const page = (qpl.pages[i] = vm_page_alloc_noobj(VM_ALLOC_WIRED | VM_ALLOC_WAITOK | VM_ALLOC_ZERO));
      const dma = qpl.dmas[i];
      if (single_kva) {
        dma.cpu_addr = qpl.kva + PAGE_SIZE * i;
      } else {
        dma.cpu_addr = kva_alloc(PAGE_SIZE);
        if (dma.cpu_addr === 0) {
          device_printf(priv.dev, "Failed to create kva for page %d in QPL %d", i, id);
          err = ENOMEM;
          // DEVIATION(qpl-partial-leak): this page is not yet in num_pages, so upstream never frees it.
          vm_page_unwire_noq(page);
          vm_page_free(page);
          break abort;
        }
        pmap_qenter(dma.cpu_addr, [page], 1);
      }
      qpl.num_pages++;
    }
    if (single_kva) pmap_qenter(qpl.kva, qpl.pages, npages);

    for (let i = 0; i < npages; i++) {
      err = gve_dmamap_create(priv, PAGE_SIZE, PAGE_SIZE, qpl.dmas[i]);
      if (err !== 0) {
        device_printf(priv.dev, "Failed to dma-map page %d in QPL %d\n", i, id);
        break abort;
      }
      qpl.num_dmas++;
      priv.num_registered_pages++;
    }
    return qpl;
  }
  gve_free_qpl(priv, qpl);
  return null;
}

/** A failure leaves some lists registered. The reset that the caller then schedules clears them. */
export async function gve_register_qpls(priv: gve_priv): Promise<errno_t> {
  if (gve_get_state_flag(priv, GVE_STATE_FLAG_QPLREG_OK)) return 0;

  for (let i = 0; i < priv.tx_cfg.num_queues; i++) {
    const qpl = nonnull(priv.tx[i].com.qpl);
    const err = await gve_adminq_register_page_list(priv, qpl);
    if (err !== 0) {
      device_printf(priv.dev, "Failed to register qpl %d, err: %d\n", qpl.id, err);
      return err;
    }
  }

  for (let i = 0; i < priv.rx_cfg.num_queues; i++) {
    const qpl = nonnull(priv.rx[i].com.qpl);
    const err = await gve_adminq_register_page_list(priv, qpl);
    if (err !== 0) {
      device_printf(priv.dev, "Failed to register qpl %d, err: %d\n", qpl.id, err);
      return err;
    }
  }

  gve_set_state_flag(priv, GVE_STATE_FLAG_QPLREG_OK);
  return 0;
}

export async function gve_unregister_qpls(priv: gve_priv): Promise<errno_t> {
  if (!gve_get_state_flag(priv, GVE_STATE_FLAG_QPLREG_OK)) return 0;

  // DEVIATION(admin-error-overwritten): upstream returns only the last list's result. Keep the first error.
  let firstError = 0;

  for (let i = 0; i < priv.tx_cfg.num_queues; i++) {
    // DEVIATION(up-without-rings): after a down that failed here, a failed resize may have left no list.
    const id = priv.tx[i].com.qpl?.id;
    if (id === undefined) continue;
    const err = await gve_adminq_unregister_page_list(priv, id);
    if (err !== 0) device_printf(priv.dev, "Failed to unregister qpl %d, err: %d\n", id, err);
    firstError ||= err;
  }

  for (let i = 0; i < priv.rx_cfg.num_queues; i++) {
    const id = priv.rx[i].com.qpl?.id;
    if (id === undefined) continue;
    const err = await gve_adminq_unregister_page_list(priv, id);
    if (err !== 0) device_printf(priv.dev, "Failed to unregister qpl %d, err: %d\n", id, err);
    firstError ||= err;
  }
  if (firstError !== 0) return firstError;

  gve_clear_state_flag(priv, GVE_STATE_FLAG_QPLREG_OK);
  return 0;
}

/** The stack is done with an mbuf that pointed into a receive page. The ring may be gone by now. */
export function gve_mextadd_free(mbuf: mbuf): void {
  // These are untyped in the mbuf. They are what the receive path gave to MEXTADD.
  const page = mbuf.m_ext.ext_arg1 as vm_page;
  const va = mbuf.m_ext.ext_arg2 as vm_offset_t;

  if (vm_page_unwire_noq(page)) {
    pmap_qremove(va, 1);
    kva_free(va, PAGE_SIZE);
    vm_page_free(page);
  }
}
