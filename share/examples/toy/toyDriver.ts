/** A driver for the toy card. Write dev.toy.0.text, and once the card has answered it reads back in capitals. */

import * as pci from "../../../dev/pci/pci";
import { PCIR_BAR } from "../../../dev/pci/pcireg";
import * as dma from "../../../sys/kern/bus_dma";
import * as newbus from "../../../sys/kern/device";
import * as intr from "../../../sys/kern/interrupt";
import { DRIVER_MODULE, type KernelObject, MODULE_PNP_INFO } from "../../../sys/kern/module";
import * as res from "../../../sys/kern/resource";
import * as sysctl from "../../../sys/kern/sysctl";
import { task, TASK_INIT, taskqueue_drain, taskqueue_enqueue, taskqueue_swi } from "../../../sys/kern/taskqueue";
import { pause } from "../../../sys/kern/time";
import { ref } from "../../../sys/libkern/cIdioms";
import { EBUSY, ENXIO, type errno_t } from "../../../sys/libkern/errno";
import { readMemory, writeMemory } from "../../../sys/vm/access";

const TOY_ADDRESS_LOW = 0x0;
const TOY_ADDRESS_HIGH = 0x4;
const TOY_LENGTH = 0x8;
const TOY_JOBS_DONE = 0xc;
const TOY_BUFFER_SIZE = 256;

const toy_id = { vendor: 0x1234, device: 0x70e1 };

class toy_softc {
  registers: res.resource | null = null;
  msix_table: res.resource | null = null;
  irq: res.resource | null = null;
  readonly cookie = ref<intr.IntrCookie | null>(null);
  readonly tag = ref<dma.bus_dma_tag | null>(null);
  readonly map = ref<dma.bus_dmamap | null>(null);
  readonly buffer = ref(0);
  bus_addr = 0;
  readonly done_task = new task();
  /** The length of the text that the card has, or 0. */
  in_flight = 0;
  text = "";
  readonly jobs = ref(0);
}

function toy_intr(sc: toy_softc): number {
  if (sc.in_flight === 0) return intr.FILTER_STRAY;
  taskqueue_enqueue(taskqueue_swi(), sc.done_task);
  return intr.FILTER_HANDLED;
}

function toy_done(sc: toy_softc): void {
  const bytes = new Uint8Array(sc.in_flight);
  dma.bus_dmamap_sync(sc.tag.value, sc.map.value, dma.BUS_DMASYNC_POSTREAD | dma.BUS_DMASYNC_POSTWRITE);
  readMemory(sc.buffer.value, bytes, 0, bytes.length);
  sc.text = new TextDecoder().decode(bytes);
  sc.jobs.value = res.bus_read_4(sc.registers, TOY_JOBS_DONE);
  sc.in_flight = 0;
}

function toy_sysctl_text(oidp: sysctl.sysctl_oid, sc: toy_softc, _arg2: number, req: sysctl.sysctl_req): errno_t {
  const text = ref(sc.text);
  // A character takes up to three bytes.
  const error = sysctl.sysctl_handle_string(oidp, text, Math.floor(TOY_BUFFER_SIZE / 3), req);
  if (error !== 0 || req.newptr === null || text.value === "") return error;
  if (sc.in_flight !== 0) return EBUSY;

  const bytes = new TextEncoder().encode(text.value);
  sc.in_flight = bytes.length;
  writeMemory(sc.buffer.value, bytes, 0, bytes.length);
  dma.bus_dmamap_sync(sc.tag.value, sc.map.value, dma.BUS_DMASYNC_PREREAD | dma.BUS_DMASYNC_PREWRITE);
  res.bus_write_4(sc.registers, TOY_ADDRESS_LOW, sc.bus_addr % 2 ** 32);
  res.bus_write_4(sc.registers, TOY_ADDRESS_HIGH, Math.floor(sc.bus_addr / 2 ** 32));
  res.bus_write_4(sc.registers, TOY_LENGTH, bytes.length);
  return 0;
}

function toy_loaded(sc: toy_softc, segs: readonly dma.bus_dma_segment[], _nseg: number, error: errno_t): void {
  if (error === 0) sc.bus_addr = segs[0].ds_addr;
}

function toy_alloc_buffer(dev: newbus.device_t, sc: toy_softc): boolean {
  const [parent, size, max] = [newbus.bus_get_dma_tag(dev), TOY_BUFFER_SIZE, dma.BUS_SPACE_MAXADDR];
  if (dma.bus_dma_tag_create(parent, 1, 0, max, max, null, null, size, 1, size, 0, null, null, sc.tag)) return false;
  if (dma.bus_dmamem_alloc(sc.tag.value, sc.buffer, dma.BUS_DMA_WAITOK, sc.map)) return false;
  dma.bus_dmamap_load(sc.tag.value, sc.map.value, sc.buffer.value, size, toy_loaded, sc, dma.BUS_DMA_NOWAIT);
  return sc.bus_addr !== 0;
}

function toy_alloc_resources(dev: newbus.device_t, sc: toy_softc): boolean {
  sc.registers = res.bus_alloc_resource_any(dev, res.SYS_RES_MEMORY, ref(PCIR_BAR(0)), res.RF_ACTIVE);
  sc.msix_table = res.bus_alloc_resource_any(dev, res.SYS_RES_MEMORY, ref(pci.pci_msix_table_bar(dev)), res.RF_ACTIVE);
  if (sc.registers === null || pci.pci_alloc_msix(dev, ref(1)) !== 0) return false;
  sc.irq = res.bus_alloc_resource_any(dev, res.SYS_RES_IRQ, ref(1), res.RF_ACTIVE);
  const flags = intr.INTR_TYPE_MISC | intr.INTR_MPSAFE;
  return sc.irq !== null && intr.bus_setup_intr(dev, sc.irq, flags, toy_intr, null, sc, sc.cookie) === 0;
}

function toy_probe(dev: newbus.device_t): number {
  if (pci.pci_get_vendor(dev) !== toy_id.vendor || pci.pci_get_device(dev) !== toy_id.device) return ENXIO;
  newbus.device_set_desc(dev, "Toy capitaliser");
  return newbus.BUS_PROBE_DEFAULT;
}

async function toy_attach(dev: newbus.device_t): Promise<errno_t> {
  const sc = newbus.device_get_softc(dev, toy_softc);
  TASK_INIT(sc.done_task, 0, toy_done, sc);
  pci.pci_enable_busmaster(dev);
  if (!toy_alloc_buffer(dev, sc) || !toy_alloc_resources(dev, sc)) {
    newbus.device_printf(dev, "could not allocate resources\n");
    await toy_detach(dev);
    return ENXIO;
  }

  const ctx = newbus.device_get_sysctl_ctx(dev);
  const list = sysctl.SYSCTL_CHILDREN(newbus.device_get_sysctl_tree(dev));
  const kind = sysctl.CTLTYPE_STRING | sysctl.CTLFLAG_RW;
  sysctl.SYSCTL_ADD_PROC(ctx, list, sysctl.OID_AUTO, "text", kind, sc, 0, toy_sysctl_text, "A", "Text to capitalise");
  sysctl.SYSCTL_ADD_U32(ctx, list, sysctl.OID_AUTO, "jobs", sysctl.CTLFLAG_RD, sc.jobs, 0, "Jobs done");
  return 0;
}

/** Also undoes an attach that got only part of the way. */
async function toy_detach(dev: newbus.device_t): Promise<errno_t> {
  const sc = newbus.device_get_softc(dev, toy_softc);
  await taskqueue_drain(taskqueue_swi(), sc.done_task);
  while (sc.in_flight !== 0) await pause("toydet", 1);

  if (sc.cookie.value !== null) intr.bus_teardown_intr(dev, sc.irq, sc.cookie.value);
  if (sc.irq !== null) res.bus_release_resource(dev, res.SYS_RES_IRQ, 1, sc.irq);
  pci.pci_release_msi(dev);
  for (const bar of [sc.msix_table, sc.registers]) {
    if (bar !== null) res.bus_release_resource(dev, res.SYS_RES_MEMORY, res.rman_get_rid(bar), bar);
  }
  if (sc.bus_addr !== 0) dma.bus_dmamap_unload(sc.tag.value, sc.map.value);
  if (sc.buffer.value !== 0) dma.bus_dmamem_free(sc.tag.value, sc.buffer.value, sc.map.value);
  return dma.bus_dma_tag_destroy(sc.tag.value);
}

const toy_driver: newbus.driver_t = {
  name: "toy",
  methods: { device_probe: toy_probe, device_attach: toy_attach, device_detach: toy_detach },
  softc: toy_softc,
};

export const toy: KernelObject = {
  name: "toy",
  drivers: [DRIVER_MODULE("toy", "pci", toy_driver, null, null)],
  pnp: [MODULE_PNP_INFO("U16:vendor;U16:device", "pci", "toy", [toy_id], 1)],
  sysctls: [],
};
