/** The driver's life cycle: probe, attach, up, down, reconfiguration, reset and detach. Start reading at gve_attach. */

import { bus_dmamap_sync, BUS_DMASYNC_PREREAD, BUS_DMASYNC_PREWRITE } from "../../sys/kern/bus_dma";
import { callout_drain, callout_init, callout_reset_sbt } from "../../sys/kern/callout";
import { counter_u64_add_protected } from "../../sys/kern/counter";
import {
  bus_generic_detach,
  BUS_PROBE_DEFAULT,
  device_get_name,
  device_get_nameunit,
  device_get_softc,
  device_get_sysctl_ctx,
  device_get_unit,
  device_is_attached,
  type device_method_t,
  device_printf,
  device_set_desc,
  type device_t,
  type driver_t,
} from "../../sys/kern/device";
import { free, M_WAITOK, M_ZERO, malloc } from "../../sys/kern/malloc";
import { CSUM_IP_TSO, CSUM_IP6_TCP, CSUM_IP6_TSO, CSUM_IP6_UDP, CSUM_TCP, CSUM_UDP } from "../../sys/kern/mbufFlags";
import { DRIVER_MODULE, MODULE_PNP_INFO } from "../../sys/kern/module";
import { bootverbose } from "../../sys/kern/msgbuf";
import {
  bus_alloc_resource_any,
  bus_release_resource,
  bus_write_multi_1,
  RF_ACTIVE,
  rman_get_rid,
  SYS_RES_MEMORY,
} from "../../sys/kern/resource";
import { sx } from "../../sys/kern/sx";
import { sysctl_ctx_free } from "../../sys/kern/sysctlTree";
import {
  PI_NET,
  TASK_INIT,
  taskqueue_cancel,
  taskqueue_create,
  taskqueue_drain,
  taskqueue_enqueue,
  taskqueue_free,
  taskqueue_start_threads,
  taskqueue_thread_enqueue,
} from "../../sys/kern/taskqueue";
import { SBT_1S } from "../../sys/kern/time";
import { arrayOf, fieldRef, nonnull, ref, sizeof, u16, u32 } from "../../sys/libkern/cIdioms";
import { EINVAL, ENOMEM, ENXIO, EOPNOTSUPP, type errno_t } from "../../sys/libkern/errno";
import { __FreeBSD_version, MIN, nitems, PAGE_SIZE } from "../../sys/libkern/param";
import { snprintf } from "../../sys/libkern/printf";
import { ETHERMIN } from "../../sys/net/ethernet";
import {
  IFCAP_JUMBO_MTU,
  IFCAP_LRO,
  IFCAP_RXCSUM,
  IFCAP_TSO,
  IFCAP_TSO4,
  IFCAP_TSO6,
  IFCAP_TXCSUM,
  IFCAP_TXCSUM_IPV6,
  IFCOUNTER_IBYTES,
  IFCOUNTER_IPACKETS,
  IFCOUNTER_IQDROPS,
  IFCOUNTER_OBYTES,
  IFCOUNTER_OPACKETS,
  IFCOUNTER_OQDROPS,
  IFF_BROADCAST,
  IFF_DRV_OACTIVE,
  IFF_DRV_RUNNING,
  IFF_MULTICAST,
  IFF_SIMPLEX,
  IFF_UP,
  type ifreq,
  type ift_counter,
  IFT_ETHER,
  LINK_STATE_DOWN,
  LINK_STATE_UP,
  SIOCGIFMEDIA,
  SIOCSIFCAP,
  SIOCSIFFLAGS,
  SIOCSIFMEDIA,
  SIOCSIFMTU,
} from "../../sys/net/if";
import { ether_ifattach, ether_ifdetach, ether_ioctl } from "../../sys/net/if_ethersubr";
import {
  IFM_ACTIVE,
  IFM_AUTO,
  IFM_AVALID,
  IFM_ETHER,
  IFM_IMASK,
  IFM_NONE,
  ifmedia_add,
  ifmedia_init,
  ifmedia_ioctl,
  ifmedia_removeall,
  ifmedia_set,
  type ifmediareq,
} from "../../sys/net/ifmedia";
import {
  if_alloc,
  if_clearhwassist,
  if_free,
  if_get_counter_default,
  if_getcapenable,
  if_getdrvflags,
  if_getflags,
  if_getmtu,
  if_getsoftc,
  if_initname,
  if_link_state_change,
  if_setcapabilities,
  if_setcapenable,
  if_setdev,
  if_setdrvflagbits,
  if_setflags,
  if_setgetcounterfn,
  if_sethwassistbits,
  if_sethwtsomax,
  if_sethwtsomaxsegcount,
  if_sethwtsomaxsegsize,
  if_setinitfn,
  if_setioctlfn,
  if_setmtu,
  if_setqflushfn,
  if_setsoftc,
  if_settransmitfn,
  type if_t,
} from "../../sys/net/ifnet";
import { ringAt, viewAt } from "../../sys/vm/access";
import { pci_enable_busmaster, pci_get_device, pci_get_vendor, pci_msix_table_bar } from "../pci/pci";
import { PCIR_BAR } from "../pci/pcireg";
import {
  GVE_4K_RX_BUFFER_SIZE_DQO,
  gve_clear_state_flag,
  GVE_DEFAULT_RX_BUFFER_SIZE,
  GVE_DEVICE_STATUS_LINK_STATUS,
  gve_dma_handle,
  GVE_DOORBELL_BAR,
  gve_get_state_flag,
  GVE_IFACE_LOCK_ASSERT,
  GVE_IFACE_LOCK_DESTROY,
  GVE_IFACE_LOCK_INIT,
  GVE_IFACE_LOCK_LOCK,
  GVE_IFACE_LOCK_UNLOCK,
  gve_irq_db,
  gve_is_gqi,
  gve_is_qpl,
  gve_priv,
  gve_ptype_lut,
  GVE_REGISTER_BAR,
  gve_rx_ring,
  gve_set_state_flag,
  GVE_STATE_FLAG_DO_RESET,
  GVE_STATE_FLAG_IN_RESET,
  GVE_STATE_FLAG_LINK_UP,
  GVE_STATE_FLAG_QPLREG_OK,
  GVE_STATE_FLAG_QUEUES_UP,
  GVE_STATE_FLAG_RESOURCES_OK,
  GVE_STATE_FLAG_RX_RINGS_OK,
  GVE_STATE_FLAG_TX_RINGS_OK,
  gve_tx_ring,
  GVE_TX_TIMEOUT_CHECK_CADENCE_SEC,
  GVE_TX_TIMEOUT_KICK_COOLDOWN_SEC,
  M_GVE,
  PCI_DEV_ID_GVNIC,
  PCI_VENDOR_ID_GOOGLE,
} from "./gve";
import {
  gve_adminq_alloc,
  gve_adminq_configure_device_resources,
  gve_adminq_deconfigure_device_resources,
  gve_adminq_describe_device,
  gve_adminq_get_ptype_map_dqo,
  gve_adminq_set_mtu,
  gve_adminq_verify_driver_compatibility,
  gve_release_adminq,
} from "./gve_adminq";
import {
  GVE_DRIVER_CAPABILITY_FLAGS1,
  GVE_DRIVER_CAPABILITY_FLAGS2,
  GVE_DRIVER_CAPABILITY_FLAGS3,
  GVE_DRIVER_CAPABILITY_FLAGS4,
  gve_driver_info,
  GVE_SUP_JUMBO_FRAMES_MASK,
} from "./gve_adminq_h";
import {
  GVE_RX_BUF_THRESH_DQO,
  GVE_TSO_MAXSIZE_DQO,
  GVE_TX_MAX_BUF_SIZE_DQO,
  GVE_TX_MAX_DATA_DESCS_DQO,
} from "./gve_dqo";
import { __be32, FBSD_VERSION_MAJOR, FBSD_VERSION_MINOR, FBSD_VERSION_PATCH } from "./gve_plat";
import { gve_register_qpls, gve_unregister_qpls } from "./gve_qpl";
import {
  DEVICE_STATUS,
  DRIVER_VERSION,
  GVE_DEVICE_STATUS_RESET_MASK,
  MAX_RX_QUEUES,
  MAX_TX_QUEUES,
} from "./gve_register";
import { gve_alloc_rx_rings, gve_create_rx_rings, gve_destroy_rx_rings, gve_free_rx_rings } from "./gve_rx";
import {
  globalStringSize,
  gve_accum_stats,
  gve_allow_4k_rx_buffers,
  gve_disable_hw_lro,
  gve_setup_sysctl,
  gve_version,
} from "./gve_sysctl";
import {
  gve_alloc_tx_rings,
  gve_check_tx_timeout_gqi,
  gve_create_tx_rings,
  gve_destroy_tx_rings,
  gve_free_tx_rings,
  gve_qflush,
  gve_xmit_ifp,
} from "./gve_tx";
import { gve_check_tx_timeout_dqo } from "./gve_tx_dqo";
import {
  gve_alloc_irqs,
  gve_dma_alloc_coherent,
  gve_dma_free_coherent,
  gve_free_irqs,
  gve_mask_all_queue_irqs,
  gve_reg_bar_read_4,
  gve_seconds_since,
  gve_set_timestamp,
  gve_unmask_all_queue_irqs,
} from "./gve_utils";

const GVE_DRIVER_VERSION = "GVE-FBSD-1.3.4\n";
const GVE_VERSION_MAJOR = 1;
const GVE_VERSION_MINOR = 3;
const GVE_VERSION_SUB = 5;

const GVE_DEFAULT_RX_COPYBREAK = 256;

interface gve_dev {
  readonly vendor_id: number;
  readonly device_id: number;
  readonly name: string;
}

const gve_devs: readonly gve_dev[] = [{ vendor_id: PCI_VENDOR_ID_GOOGLE, device_id: PCI_DEV_ID_GVNIC, name: "gVNIC" }];

/** Upstream defines this and never uses it. */
export const gve_global_lock = new sx();

/** Tells the device who is driving it, so that it can refuse a driver that it knows to be bad. */
async function gve_verify_driver_compatibility(priv: gve_priv): Promise<errno_t> {
  const driver_info_mem = new gve_dma_handle();
  if (gve_dma_alloc_coherent(priv, sizeof(gve_driver_info), PAGE_SIZE, driver_info_mem) !== 0) return ENOMEM;

  const driver_info = viewAt(gve_driver_info, driver_info_mem.cpu_addr);
  driver_info.os_type = 3; // FreeBSD
  driver_info.driver_major = GVE_VERSION_MAJOR;
  driver_info.driver_minor = GVE_VERSION_MINOR;
  driver_info.driver_sub = GVE_VERSION_SUB;
  driver_info.os_version_major = FBSD_VERSION_MAJOR;
  driver_info.os_version_minor = FBSD_VERSION_MINOR;
  driver_info.os_version_sub = FBSD_VERSION_PATCH;
  driver_info.driver_capability_flags.at(0).value = GVE_DRIVER_CAPABILITY_FLAGS1;
  driver_info.driver_capability_flags.at(1).value = GVE_DRIVER_CAPABILITY_FLAGS2;
  driver_info.driver_capability_flags.at(2).value = GVE_DRIVER_CAPABILITY_FLAGS3;
  driver_info.driver_capability_flags.at(3).value = GVE_DRIVER_CAPABILITY_FLAGS4;
  snprintf(driver_info.os_version_str1, driver_info.os_version_str1.length, "FreeBSD %u", __FreeBSD_version);
  bus_dmamap_sync(driver_info_mem.tag, driver_info_mem.map, BUS_DMASYNC_PREREAD);

  const err = await gve_adminq_verify_driver_compatibility(priv, sizeof(gve_driver_info), driver_info_mem.bus_addr);
  gve_dma_free_coherent(driver_info_mem);

  // Older devices do not know the command.
  return err === EOPNOTSUPP ? 0 : err;
}

/** A lost interrupt is the likelier cause, and a kick cures that. If the last kick did not help, reset. */
function gve_handle_tx_timeout(priv: gve_priv, tx: gve_tx_ring, num_timeout_pkts: number): void {
  counter_u64_add_protected(tx.stats.tx_timeout, 1);

  const time_since_last_kick = gve_seconds_since(tx.last_kicked);
  if (time_since_last_kick > GVE_TX_TIMEOUT_KICK_COOLDOWN_SEC) {
    device_printf(
      priv.dev,
      "Found %d timed out packet(s) on txq%d, kicking it for completions\n",
      num_timeout_pkts,
      tx.com.id,
    );
    gve_set_timestamp(tx.last_kicked);
    taskqueue_enqueue(tx.com.cleanup_tq, tx.com.cleanup_task);
  } else {
    device_printf(
      priv.dev,
      "Found %d timed out packet(s) on txq%d with its last kick %jd sec ago which is less than the cooldown period %d. Resetting device\n",
      num_timeout_pkts,
      tx.com.id,
      time_since_last_kick,
      GVE_TX_TIMEOUT_KICK_COOLDOWN_SEC,
    );
    gve_schedule_reset(priv);
  }
}

// DEVIATION(rx-ring-starved): only an arrival refills a DQO receive ring. If mapping fails before the first batch of
// buffers is posted, none can come, and upstream never receives on that queue again.
function kickStarvedRxRings(priv: gve_priv): void {
  for (let i = 0; i < priv.rx_cfg.num_queues; i++) {
    const { com, dqo } = priv.rx[i];
    const posted = (dqo.head - dqo.tail) & dqo.mask;
    if (posted < GVE_RX_BUF_THRESH_DQO) taskqueue_enqueue(com.cleanup_tq, com.cleanup_task);
  }
}

/** Looks at one transmit queue, and comes back for the next. */
function gve_tx_timeout_service_callback(data: gve_priv): void {
  const priv = data;
  const tx = priv.tx[priv.check_tx_queue_idx];

  const num_timeout_pkts = gve_is_gqi(priv) ? gve_check_tx_timeout_gqi(priv, tx) : gve_check_tx_timeout_dqo(priv, tx);
  if (num_timeout_pkts !== 0) gve_handle_tx_timeout(priv, tx, num_timeout_pkts);

  // DEVIATION(rx-ring-starved): nothing else comes by at intervals.
  if (!gve_is_gqi(priv)) kickStarvedRxRings(priv);

  priv.check_tx_queue_idx = (priv.check_tx_queue_idx + 1) % priv.tx_cfg.num_queues;
  callout_reset_sbt(
    priv.tx_timeout_service,
    SBT_1S * GVE_TX_TIMEOUT_CHECK_CADENCE_SEC,
    0,
    gve_tx_timeout_service_callback,
    priv,
    0,
  );
}

function gve_start_tx_timeout_service(priv: gve_priv): void {
  priv.check_tx_queue_idx = 0;
  callout_init(priv.tx_timeout_service, true);
  callout_reset_sbt(
    priv.tx_timeout_service,
    SBT_1S * GVE_TX_TIMEOUT_CHECK_CADENCE_SEC,
    0,
    gve_tx_timeout_service_callback,
    priv,
    0,
  );
}

async function gve_stop_tx_timeout_service(priv: gve_priv): Promise<void> {
  await callout_drain(priv.tx_timeout_service);
}

// DEVIATION(up-without-rings): a resize that can allocate neither the new size nor the old leaves rings freed.
function allocMissingRings(priv: gve_priv): errno_t {
  let err = 0;
  for (let i = 0; err === 0 && i < priv.rx_cfg.num_queues; i++) {
    if (priv.rx[i].com.q_resources === null) err = gve_alloc_rx_rings(priv, i, i + 1);
  }
  for (let i = 0; err === 0 && i < priv.tx_cfg.num_queues; i++) {
    if (priv.tx[i].com.q_resources === null) err = gve_alloc_tx_rings(priv, i, i + 1);
  }
  return err;
}

// DEVIATION(failed-up-leak): an up or a down that fails half way leaves rings running. Once the admin queue is
// released the device has forgotten them, so they stop without any command.
async function stopAbandonedRings(priv: gve_priv): Promise<void> {
  gve_clear_state_flag(priv, GVE_STATE_FLAG_RX_RINGS_OK);
  gve_clear_state_flag(priv, GVE_STATE_FLAG_TX_RINGS_OK);
  await gve_destroy_rx_rings(priv);
  await gve_destroy_tx_rings(priv);
}

// DEVIATION(live-rings-freed): gve_down cannot report a failure, and does nothing after a failed up. Upstream then
// frees rings that the device still writes to, or takes new rings for registered. Make the device let go first. The
// reset that the failure, or the next gve_up, schedules does the rest.
async function reclaimRings(priv: gve_priv, willFree: boolean): Promise<void> {
  const hasQueues =
    gve_get_state_flag(priv, GVE_STATE_FLAG_RX_RINGS_OK) || gve_get_state_flag(priv, GVE_STATE_FLAG_TX_RINGS_OK);
  const isAtRisk = gve_get_state_flag(priv, GVE_STATE_FLAG_QUEUES_UP)
    ? hasQueues && willFree
    : hasQueues || gve_get_state_flag(priv, GVE_STATE_FLAG_QPLREG_OK);
  if (!isAtRisk) return;

  await gve_release_adminq(priv);
  gve_clear_state_flag(priv, GVE_STATE_FLAG_QPLREG_OK);
  await stopAbandonedRings(priv);
}

/** Hands the rings to the device and starts traffic. */
async function gve_up(priv: gve_priv): Promise<errno_t> {
  const { ifp } = priv;
  GVE_IFACE_LOCK_ASSERT(priv.gve_iface_lock);

  if (!device_is_attached(priv.dev)) {
    device_printf(priv.dev, "Cannot bring the iface up when detached\n");
    return ENXIO;
  }
  if (gve_get_state_flag(priv, GVE_STATE_FLAG_QUEUES_UP)) return 0;

  // DEVIATION(up-without-rings): upstream takes the rings for granted, and panics.
  let err = allocMissingRings(priv);
  if (err !== 0) return err;

  if_clearhwassist(ifp);
  if ((if_getcapenable(ifp) & IFCAP_TXCSUM) !== 0) if_sethwassistbits(ifp, CSUM_TCP | CSUM_UDP, 0);
  if ((if_getcapenable(ifp) & IFCAP_TXCSUM_IPV6) !== 0) if_sethwassistbits(ifp, CSUM_IP6_TCP | CSUM_IP6_UDP, 0);
  if ((if_getcapenable(ifp) & IFCAP_TSO4) !== 0) if_sethwassistbits(ifp, CSUM_IP_TSO, 0);
  if ((if_getcapenable(ifp) & IFCAP_TSO6) !== 0) if_sethwassistbits(ifp, CSUM_IP6_TSO, 0);

  reset: {
    if (gve_is_qpl(priv)) {
      err = await gve_register_qpls(priv);
      if (err !== 0) break reset;
    }

    err = await gve_create_rx_rings(priv);
    if (err !== 0) break reset;

    err = await gve_create_tx_rings(priv);
    if (err !== 0) break reset;

    if_setdrvflagbits(ifp, IFF_DRV_RUNNING, IFF_DRV_OACTIVE);

    // The link is assumed. Only the service task reads the status register.
    if (!gve_get_state_flag(priv, GVE_STATE_FLAG_LINK_UP)) {
      if_link_state_change(ifp, LINK_STATE_UP);
      gve_set_state_flag(priv, GVE_STATE_FLAG_LINK_UP);
    }

    gve_unmask_all_queue_irqs(priv);
    gve_set_state_flag(priv, GVE_STATE_FLAG_QUEUES_UP);
    priv.interface_up_cnt++;

    gve_start_tx_timeout_service(priv);
    return 0;
  }
  gve_schedule_reset(priv);
  return err;
}

/** Stops traffic and takes the rings back from the device. Their memory stays allocated. */
async function gve_down(priv: gve_priv): Promise<void> {
  GVE_IFACE_LOCK_ASSERT(priv.gve_iface_lock);
  if (!gve_get_state_flag(priv, GVE_STATE_FLAG_QUEUES_UP)) return;

  await gve_stop_tx_timeout_service(priv);

  if (gve_get_state_flag(priv, GVE_STATE_FLAG_LINK_UP)) {
    if_link_state_change(priv.ifp, LINK_STATE_DOWN);
    gve_clear_state_flag(priv, GVE_STATE_FLAG_LINK_UP);
  }

  // From here on, the filters, the tasks and if_transmit all turn back at once.
  if_setdrvflagbits(priv.ifp, IFF_DRV_OACTIVE, IFF_DRV_RUNNING);

  reset: {
    if ((await gve_destroy_rx_rings(priv)) !== 0) break reset;
    if ((await gve_destroy_tx_rings(priv)) !== 0) break reset;
    if (gve_is_qpl(priv) && (await gve_unregister_qpls(priv)) !== 0) break reset;

    if (gve_is_gqi(priv)) gve_mask_all_queue_irqs(priv);
    gve_clear_state_flag(priv, GVE_STATE_FLAG_QUEUES_UP);
    priv.interface_down_cnt++;
    return;
  }
  gve_schedule_reset(priv);
}

export async function gve_adjust_rx_queues(priv: gve_priv, new_queue_cnt: number): Promise<errno_t> {
  GVE_IFACE_LOCK_ASSERT(priv.gve_iface_lock);
  await gve_down(priv);
  // DEVIATION(live-rings-freed): the down may have failed.
  await reclaimRings(priv, new_queue_cnt < priv.rx_cfg.num_queues);

  if (new_queue_cnt < priv.rx_cfg.num_queues) {
    // A freed ring keeps its vector, for when it comes back.
    gve_free_rx_rings(priv, new_queue_cnt, priv.rx_cfg.num_queues);
  } else {
    const err = gve_alloc_rx_rings(priv, priv.rx_cfg.num_queues, new_queue_cnt);
    if (err !== 0) {
      device_printf(priv.dev, "Failed to allocate new queues");
      await gve_up(priv);
      return err;
    }
  }
  priv.rx_cfg.num_queues = new_queue_cnt;

  const err = await gve_up(priv);
  if (err !== 0) gve_schedule_reset(priv);
  return err;
}

export async function gve_adjust_tx_queues(priv: gve_priv, new_queue_cnt: number): Promise<errno_t> {
  GVE_IFACE_LOCK_ASSERT(priv.gve_iface_lock);
  await gve_down(priv);
  // DEVIATION(live-rings-freed): the down may have failed.
  await reclaimRings(priv, new_queue_cnt < priv.tx_cfg.num_queues);

  if (new_queue_cnt < priv.tx_cfg.num_queues) {
    gve_free_tx_rings(priv, new_queue_cnt, priv.tx_cfg.num_queues);
  } else {
    const err = gve_alloc_tx_rings(priv, priv.tx_cfg.num_queues, new_queue_cnt);
    if (err !== 0) {
      device_printf(priv.dev, "Failed to allocate new queues");
      await gve_up(priv);
      return err;
    }
  }
  priv.tx_cfg.num_queues = new_queue_cnt;

  const err = await gve_up(priv);
  if (err !== 0) gve_schedule_reset(priv);
  return err;
}

/** If memory runs short this falls back to the old size, and then reports success. */
export async function gve_adjust_ring_sizes(priv: gve_priv, new_desc_cnt: number, is_rx: boolean): Promise<errno_t> {
  GVE_IFACE_LOCK_ASSERT(priv.gve_iface_lock);
  await gve_down(priv);
  // DEVIATION(live-rings-freed): the down may have failed.
  await reclaimRings(priv, true);

  let err: errno_t;
  if (is_rx) {
    gve_free_rx_rings(priv, 0, priv.rx_cfg.num_queues);
    const prev_desc_cnt = priv.rx_desc_cnt;
    priv.rx_desc_cnt = new_desc_cnt;
    err = gve_alloc_rx_rings(priv, 0, priv.rx_cfg.num_queues);
    if (err !== 0) {
      device_printf(priv.dev, "Failed to allocate rings. Trying to start back up with previous ring size.");
      priv.rx_desc_cnt = prev_desc_cnt;
      err = gve_alloc_rx_rings(priv, 0, priv.rx_cfg.num_queues);
    }
  } else {
    gve_free_tx_rings(priv, 0, priv.tx_cfg.num_queues);
    const prev_desc_cnt = priv.tx_desc_cnt;
    priv.tx_desc_cnt = new_desc_cnt;
    err = gve_alloc_tx_rings(priv, 0, priv.tx_cfg.num_queues);
    if (err !== 0) {
      device_printf(priv.dev, "Failed to allocate rings. Trying to start back up with previous ring size.");
      priv.tx_desc_cnt = prev_desc_cnt;
      err = gve_alloc_tx_rings(priv, 0, priv.tx_cfg.num_queues);
    }
  }

  if (err !== 0) {
    device_printf(priv.dev, "Failed to allocate rings! Cannot start device back up!");
    return err;
  }

  err = await gve_up(priv);
  if (err !== 0) gve_schedule_reset(priv);
  return err;
}

/** Large buffers pay only if frames can be large: through hardware LRO, or through the MTU. */
function gve_get_dqo_rx_buf_size(priv: gve_priv, mtu: number): number {
  if (
    !gve_is_gqi(priv) &&
    gve_allow_4k_rx_buffers.value &&
    (!gve_disable_hw_lro.value || mtu > GVE_DEFAULT_RX_BUFFER_SIZE)
  ) {
    return GVE_4K_RX_BUFFER_SIZE_DQO;
  }
  return GVE_DEFAULT_RX_BUFFER_SIZE;
}

/** The interface must be down. */
async function gve_set_mtu(ifp: if_t, new_mtu: number): Promise<errno_t> {
  const priv = if_getsoftc(ifp, gve_priv);
  const new_rx_buf_size = gve_get_dqo_rx_buf_size(priv, u16(new_mtu));

  if (new_mtu > priv.max_mtu || new_mtu < ETHERMIN) {
    device_printf(
      priv.dev,
      "Invalid new MTU setting. new mtu: %d max mtu: %d min mtu: %d\n",
      new_mtu,
      priv.max_mtu,
      ETHERMIN,
    );
    return EINVAL;
  }

  // In this range, real devices slow to a crawl when they merge segments into 2 KiB buffers.
  const min_problem_range = 7822;
  const max_problem_range = 8227;
  if (
    !gve_is_gqi(priv) &&
    !gve_disable_hw_lro.value &&
    new_mtu >= min_problem_range &&
    new_mtu <= max_problem_range &&
    new_rx_buf_size !== GVE_4K_RX_BUFFER_SIZE_DQO
  ) {
    device_printf(
      priv.dev,
      "Cannot set to MTU to %d within the range [%d, %d] while HW LRO is enabled and not using 4k RX Buffers\n",
      new_mtu,
      min_problem_range,
      max_problem_range,
    );
    return EINVAL;
  }

  let err = await gve_adminq_set_mtu(priv, new_mtu);
  if (err === 0) {
    if (bootverbose.value) device_printf(priv.dev, "MTU set to %d\n", new_mtu);
    // DEVIATION(mtu-realloc-ignored): kept to go back to, below.
    const prev_mtu = if_getmtu(ifp);
    const prev_rx_buf_size = priv.rx_buf_size_dqo;
    if_setmtu(ifp, new_mtu);

    if (!gve_is_gqi(priv) && new_rx_buf_size !== priv.rx_buf_size_dqo) {
      // DEVIATION(live-rings-freed): the caller's down may have failed.
      await reclaimRings(priv, true);
      gve_free_rx_rings(priv, 0, priv.rx_cfg.num_queues);
      priv.rx_buf_size_dqo = new_rx_buf_size;
      err = gve_alloc_rx_rings(priv, 0, priv.rx_cfg.num_queues);

      // DEVIATION(mtu-realloc-ignored): upstream drops this result, and gve_up runs on freed rings. Go back to the
      // old settings, with which gve_up will allocate them.
      if (err !== 0) {
        priv.rx_buf_size_dqo = prev_rx_buf_size;
        await gve_adminq_set_mtu(priv, prev_mtu);
        if_setmtu(ifp, prev_mtu);
      }
    }
  } else {
    device_printf(priv.dev, "Failed to set MTU to %d\n", new_mtu);
  }
  return err;
}

/** The stack calls this when the interface gets an address. */
async function gve_init(arg: gve_priv): Promise<void> {
  const priv = arg;
  if (gve_get_state_flag(priv, GVE_STATE_FLAG_QUEUES_UP)) return;

  await GVE_IFACE_LOCK_LOCK(priv.gve_iface_lock);
  await gve_up(priv);
  GVE_IFACE_LOCK_UNLOCK(priv.gve_iface_lock);
}

/** A change of MTU or capabilities is a down and an up, even for an interface that was down. */
async function gve_ioctl(ifp: if_t, command: number, data: ifreq): Promise<errno_t> {
  const priv = if_getsoftc(ifp, gve_priv);
  const ifr = data;
  let rc = 0;

  switch (command) {
    case SIOCSIFMTU:
      if (if_getmtu(ifp) === ifr.ifr_mtu) break;
      await GVE_IFACE_LOCK_LOCK(priv.gve_iface_lock);
      await gve_down(priv);
      // A refused MTU shows only on the console.
      await gve_set_mtu(ifp, u32(ifr.ifr_mtu));
      rc = await gve_up(priv);
      GVE_IFACE_LOCK_UNLOCK(priv.gve_iface_lock);
      break;

    case SIOCSIFFLAGS:
      if ((if_getflags(ifp) & IFF_UP) !== 0) {
        if ((if_getdrvflags(ifp) & IFF_DRV_RUNNING) === 0) {
          await GVE_IFACE_LOCK_LOCK(priv.gve_iface_lock);
          rc = await gve_up(priv);
          GVE_IFACE_LOCK_UNLOCK(priv.gve_iface_lock);
        }
      } else if ((if_getdrvflags(ifp) & IFF_DRV_RUNNING) !== 0) {
        await GVE_IFACE_LOCK_LOCK(priv.gve_iface_lock);
        await gve_down(priv);
        // DEVIATION(up-lost-to-down): an up that came while this waited found the queues running, and did nothing.
        // Upstream leaves the interface up, but stopped.
        if ((if_getflags(ifp) & IFF_UP) !== 0) rc = await gve_up(priv);
        GVE_IFACE_LOCK_UNLOCK(priv.gve_iface_lock);
      }
      break;

    case SIOCSIFCAP:
      if (ifr.ifr_reqcap === if_getcapenable(ifp)) break;
      await GVE_IFACE_LOCK_LOCK(priv.gve_iface_lock);
      await gve_down(priv);
      if_setcapenable(ifp, ifr.ifr_reqcap);
      rc = await gve_up(priv);
      GVE_IFACE_LOCK_UNLOCK(priv.gve_iface_lock);
      break;

    case SIOCSIFMEDIA:
    case SIOCGIFMEDIA:
      rc = await ifmedia_ioctl(ifp, ifr, priv.media, command);
      break;

    default:
      rc = await ether_ioctl(ifp, command, data);
  }
  return rc;
}

function gve_media_change(ifp: if_t): errno_t {
  const priv = if_getsoftc(ifp, gve_priv);
  device_printf(priv.dev, "Media change not supported\n");
  return 0;
}

async function gve_media_status(ifp: if_t, ifmr: ifmediareq): Promise<void> {
  const priv = if_getsoftc(ifp, gve_priv);
  await GVE_IFACE_LOCK_LOCK(priv.gve_iface_lock);

  ifmr.ifm_status = IFM_AVALID;
  ifmr.ifm_active = IFM_ETHER;
  if (gve_get_state_flag(priv, GVE_STATE_FLAG_LINK_UP)) {
    ifmr.ifm_status |= IFM_ACTIVE;
    ifmr.ifm_active |= IFM_AUTO;
  } else {
    ifmr.ifm_active |= IFM_NONE;
  }

  GVE_IFACE_LOCK_UNLOCK(priv.gve_iface_lock);
}

function gve_get_counter(ifp: if_t, cnt: ift_counter): number {
  const priv = if_getsoftc(ifp, gve_priv);
  const [rpackets, rbytes, rx_dropped_pkt] = [ref(0), ref(0), ref(0)];
  const [tpackets, tbytes, tx_dropped_pkt] = [ref(0), ref(0), ref(0)];
  gve_accum_stats(priv, rpackets, rbytes, rx_dropped_pkt, tpackets, tbytes, tx_dropped_pkt);

  switch (cnt) {
    case IFCOUNTER_IPACKETS:
      return rpackets.value;
    case IFCOUNTER_OPACKETS:
      return tpackets.value;
    case IFCOUNTER_IBYTES:
      return rbytes.value;
    case IFCOUNTER_OBYTES:
      return tbytes.value;
    case IFCOUNTER_IQDROPS:
      return rx_dropped_pkt.value;
    case IFCOUNTER_OQDROPS:
      return tx_dropped_pkt.value;
    default:
      return if_get_counter_default(ifp, cnt);
  }
}

function gve_setup_ifnet(dev: device_t, priv: gve_priv): void {
  const ifp = (priv.ifp = if_alloc(IFT_ETHER));
  if_initname(ifp, device_get_name(dev), device_get_unit(dev));
  if_setsoftc(ifp, priv);
  if_setdev(ifp, dev);
  if_setinitfn(ifp, gve_init);
  if_setioctlfn(ifp, gve_ioctl);
  if_settransmitfn(ifp, gve_xmit_ifp);
  if_setqflushfn(ifp, gve_qflush);

  // DQO RDA maps the stack's own mbufs, so TCP must keep within the tag of gve_tx_alloc_rda_fields_dqo.
  // The QPL formats copy, and take a chain of any shape.
  if (!gve_is_gqi(priv) && !gve_is_qpl(priv)) {
    if_sethwtsomaxsegcount(ifp, GVE_TX_MAX_DATA_DESCS_DQO);
    if_sethwtsomaxsegsize(ifp, GVE_TX_MAX_BUF_SIZE_DQO);
  }
  if_sethwtsomax(ifp, GVE_TSO_MAXSIZE_DQO);

  if_setflags(ifp, IFF_BROADCAST | IFF_SIMPLEX | IFF_MULTICAST);
  ifmedia_init(priv.media, IFM_IMASK, gve_media_change, gve_media_status);
  if_setgetcounterfn(ifp, gve_get_counter);

  let caps = IFCAP_RXCSUM | IFCAP_TXCSUM | IFCAP_TXCSUM_IPV6 | IFCAP_TSO | IFCAP_LRO;
  if ((priv.supported_features & GVE_SUP_JUMBO_FRAMES_MASK) !== 0) caps |= IFCAP_JUMBO_MTU;
  if_setcapabilities(ifp, caps);
  if_setcapenable(ifp, caps);

  // This MTU does not last: ether_ifattach sets 1500.
  if (bootverbose.value) device_printf(priv.dev, "Setting initial MTU to %d\n", priv.max_mtu);
  if_setmtu(ifp, priv.max_mtu);
  ether_ifattach(ifp, priv.mac);

  ifmedia_add(priv.media, IFM_ETHER | IFM_AUTO, 0, null);
  ifmedia_set(priv.media, IFM_ETHER | IFM_AUTO);
}

function gve_alloc_counter_array(priv: gve_priv): errno_t {
  const err = gve_dma_alloc_coherent(priv, sizeof(__be32) * priv.num_event_counters, PAGE_SIZE, priv.counter_array_mem);
  if (err !== 0) return err;

  priv.counters = ringAt(__be32, priv.counter_array_mem.cpu_addr, priv.num_event_counters);
  return 0;
}

function gve_free_counter_array(priv: gve_priv): void {
  if (priv.counters.length > 0) gve_dma_free_coherent(priv.counter_array_mem);
  priv.counter_array_mem = new gve_dma_handle();
  // DEVIATION(resource-arrays-double-free): upstream leaves this set, and a failed attach comes here twice.
  priv.counters = __be32.noRing;
}

function gve_alloc_irq_db_array(priv: gve_priv): errno_t {
  const err = gve_dma_alloc_coherent(priv, sizeof(gve_irq_db) * priv.num_queues, PAGE_SIZE, priv.irqs_db_mem);
  if (err !== 0) return err;

  priv.irq_db_indices = ringAt(gve_irq_db, priv.irqs_db_mem.cpu_addr, priv.num_queues);
  return 0;
}

function gve_free_irq_db_array(priv: gve_priv): void {
  if (priv.irq_db_indices.length > 0) gve_dma_free_coherent(priv.irqs_db_mem);
  priv.irqs_db_mem = new gve_dma_handle();
  // DEVIATION(resource-arrays-double-free): as for the counter array.
  priv.irq_db_indices = gve_irq_db.noRing;
}

function gve_free_rings(priv: gve_priv): void {
  gve_free_irqs(priv);

  // DEVIATION(attach-null-rings): a failed attach comes here with either array missing, and upstream walks it.
  if (priv.tx.length > 0) gve_free_tx_rings(priv, 0, priv.tx_cfg.num_queues);
  free(priv.tx, M_GVE);
  priv.tx = [];

  if (priv.rx.length > 0) gve_free_rx_rings(priv, 0, priv.rx_cfg.num_queues);
  free(priv.rx, M_GVE);
  priv.rx = [];
}

/** The arrays have room for the most queues there can be, because filters and sysctls point into them for good. */
function gve_alloc_rings(priv: gve_priv): errno_t {
  let err: errno_t;
  abort: {
    priv.rx = malloc(
      arrayOf(priv.rx_cfg.max_queues, () => new gve_rx_ring()),
      M_GVE,
      M_WAITOK | M_ZERO,
    );
    err = gve_alloc_rx_rings(priv, 0, priv.rx_cfg.num_queues);
    if (err !== 0) break abort;

    priv.tx = malloc(
      arrayOf(priv.tx_cfg.max_queues, () => new gve_tx_ring()),
      M_GVE,
      M_WAITOK | M_ZERO,
    );
    err = gve_alloc_tx_rings(priv, 0, priv.tx_cfg.num_queues);
    if (err !== 0) break abort;

    err = gve_alloc_irqs(priv);
    if (err !== 0) break abort;
    return 0;
  }
  gve_free_rings(priv);
  return err;
}

/** Frees nothing if the device will not let go. */
async function gve_deconfigure_and_free_device_resources(priv: gve_priv): Promise<void> {
  if (gve_get_state_flag(priv, GVE_STATE_FLAG_RESOURCES_OK)) {
    const err = await gve_adminq_deconfigure_device_resources(priv);
    if (err !== 0) {
      device_printf(priv.dev, "Failed to deconfigure device resources: err=%d\n", err);
      return;
    }
    if (bootverbose.value) device_printf(priv.dev, "Deconfigured device resources\n");
    gve_clear_state_flag(priv, GVE_STATE_FLAG_RESOURCES_OK);
  }

  gve_free_irq_db_array(priv);
  gve_free_counter_array(priv);

  if (priv.ptype_lut_dqo !== null) {
    free(priv.ptype_lut_dqo, M_GVE);
    priv.ptype_lut_dqo = null;
  }
}

// DEVIATION(deconfigure-failure-leak): what a failed deconfigure left is safe to free once the admin queue is released.
async function freeAbandonedResources(priv: gve_priv): Promise<void> {
  gve_clear_state_flag(priv, GVE_STATE_FLAG_RESOURCES_OK);
  await gve_deconfigure_and_free_device_resources(priv);
}

async function gve_alloc_and_configure_device_resources(priv: gve_priv): Promise<errno_t> {
  if (gve_get_state_flag(priv, GVE_STATE_FLAG_RESOURCES_OK)) return 0;

  let err = gve_alloc_counter_array(priv);
  if (err !== 0) return err;

  abort: {
    err = gve_alloc_irq_db_array(priv);
    if (err !== 0) break abort;

    err = await gve_adminq_configure_device_resources(priv);
    if (err !== 0) {
      device_printf(priv.dev, "Failed to configure device resources: err=%d\n", err);
      err = ENXIO;
      break abort;
    }

    if (!gve_is_gqi(priv)) {
      priv.ptype_lut_dqo = malloc(new gve_ptype_lut(), M_GVE, M_WAITOK | M_ZERO);
      err = await gve_adminq_get_ptype_map_dqo(priv, priv.ptype_lut_dqo);
      if (err !== 0) {
        device_printf(priv.dev, "Failed to configure ptype lut: err=%d\n", err);
        break abort;
      }
    }

    gve_set_state_flag(priv, GVE_STATE_FLAG_RESOURCES_OK);
    if (bootverbose.value) device_printf(priv.dev, "Configured device resources\n");
    return 0;
  }
  await gve_deconfigure_and_free_device_resources(priv);
  return err;
}

function gve_set_queue_cnts(priv: gve_priv): void {
  const { tx_cfg, rx_cfg } = priv;
  tx_cfg.num_queues = tx_cfg.max_queues = u16(gve_reg_bar_read_4(priv, MAX_TX_QUEUES));
  rx_cfg.num_queues = rx_cfg.max_queues = u16(gve_reg_bar_read_4(priv, MAX_RX_QUEUES));

  if (priv.default_num_queues > 0) {
    tx_cfg.num_queues = MIN(priv.default_num_queues, tx_cfg.num_queues);
    rx_cfg.num_queues = MIN(priv.default_num_queues, rx_cfg.num_queues);
  }

  priv.num_queues = tx_cfg.max_queues + rx_cfg.max_queues;
  priv.mgmt_msix_idx = priv.num_queues;
}

async function gve_alloc_adminq_and_describe_device(priv: gve_priv): Promise<errno_t> {
  let err = gve_adminq_alloc(priv);
  if (err !== 0) return err;

  abort: {
    err = await gve_verify_driver_compatibility(priv);
    if (err !== 0) {
      device_printf(priv.dev, "Failed to verify driver compatibility: err=%d\n", err);
      break abort;
    }

    err = await gve_adminq_describe_device(priv);
    if (err !== 0) break abort;

    gve_set_queue_cnts(priv);
    // DEVIATION(device-limits-unchecked): upstream attaches all the same, and later divides by the queue count.
    if (priv.tx_cfg.max_queues === 0 || priv.rx_cfg.max_queues === 0) {
      device_printf(priv.dev, "Device offers no tx queues or no rx queues\n");
      err = EINVAL;
      break abort;
    }

    priv.num_registered_pages = 0;
    return 0;
  }
  await gve_release_adminq(priv);
  return err;
}

/** Never sleeps, so the data path may call it. A reset that is under way makes another needless. */
export function gve_schedule_reset(priv: gve_priv): void {
  if (gve_get_state_flag(priv, GVE_STATE_FLAG_IN_RESET)) return;

  device_printf(priv.dev, "Scheduling reset task!\n");
  gve_set_state_flag(priv, GVE_STATE_FLAG_DO_RESET);
  // DEVIATION(detach-while-down-fails): detach has stopped the service task, and will reset the device itself.
  if (priv.service_tq !== null) taskqueue_enqueue(priv.service_tq, priv.service_task);
}

async function gve_destroy(priv: gve_priv): Promise<void> {
  await gve_down(priv);
  // DEVIATION(detach-while-down-fails): after a reset no deconfigure is sent that could fail, so upstream frees the
  // counter array under the queues that a failed down left running.
  if (!gve_get_state_flag(priv, GVE_STATE_FLAG_RESOURCES_OK)) await reclaimRings(priv, true);
  await gve_deconfigure_and_free_device_resources(priv);
  await gve_release_adminq(priv);

  // DEVIATION(detach-while-down-fails): upstream leaks the taskqueues of the rings that a failed down did not reach.
  await stopAbandonedRings(priv);
  // DEVIATION(deconfigure-failure-leak): upstream never comes back for them.
  await freeAbandonedResources(priv);
}

/** The second half of a reset. It reuses the memory of attach, and does not set GVE_STATE_FLAG_RESOURCES_OK again. */
async function gve_restore(priv: gve_priv): Promise<void> {
  abort: {
    if (gve_adminq_alloc(priv) !== 0) break abort;

    let err = await gve_adminq_configure_device_resources(priv);
    if (err !== 0) {
      device_printf(priv.dev, "Failed to configure device resources: err=%d\n", err);
      err = ENXIO; // unread, as upstream's is
      break abort;
    }

    if (!gve_is_gqi(priv)) {
      err = await gve_adminq_get_ptype_map_dqo(priv, nonnull(priv.ptype_lut_dqo));
      if (err !== 0) {
        device_printf(priv.dev, "Failed to configure ptype lut: err=%d\n", err);
        break abort;
      }
    }

    if ((await gve_up(priv)) !== 0) break abort;
    return;
  }
  device_printf(priv.dev, "Restore failed!\n");
}

function gve_clear_device_resources(priv: gve_priv): void {
  for (let i = 0; i < priv.num_event_counters; i++) priv.counters.at(i).value = 0;
  bus_dmamap_sync(priv.counter_array_mem.tag, priv.counter_array_mem.map, BUS_DMASYNC_PREWRITE);

  for (let i = 0; i < priv.num_queues; i++) priv.irq_db_indices.at(i).zero();
  bus_dmamap_sync(priv.irqs_db_mem.tag, priv.irqs_db_mem.map, BUS_DMASYNC_PREWRITE);

  priv.ptype_lut_dqo?.zero();
}

async function gve_handle_reset(priv: gve_priv): Promise<void> {
  if (!gve_get_state_flag(priv, GVE_STATE_FLAG_DO_RESET)) return;

  gve_clear_state_flag(priv, GVE_STATE_FLAG_DO_RESET);
  gve_set_state_flag(priv, GVE_STATE_FLAG_IN_RESET);

  await GVE_IFACE_LOCK_LOCK(priv.gve_iface_lock);

  if_setdrvflagbits(priv.ifp, IFF_DRV_OACTIVE, IFF_DRV_RUNNING);
  if_link_state_change(priv.ifp, LINK_STATE_DOWN);
  gve_clear_state_flag(priv, GVE_STATE_FLAG_LINK_UP);

  // The release makes the device forget everything. With these flags clear, gve_down sends no command, and only
  // stops our side of each ring.
  await gve_release_adminq(priv);
  gve_clear_state_flag(priv, GVE_STATE_FLAG_RESOURCES_OK);
  gve_clear_state_flag(priv, GVE_STATE_FLAG_QPLREG_OK);
  gve_clear_state_flag(priv, GVE_STATE_FLAG_RX_RINGS_OK);
  gve_clear_state_flag(priv, GVE_STATE_FLAG_TX_RINGS_OK);
  await gve_down(priv);

  // DEVIATION(failed-up-leak): after a failed up, gve_down does nothing, and upstream starts the receive rings again
  // over their taskqueues and LRO state.
  await stopAbandonedRings(priv);

  gve_clear_device_resources(priv);
  await gve_restore(priv);

  GVE_IFACE_LOCK_UNLOCK(priv.gve_iface_lock);

  priv.reset_cnt++;
  gve_clear_state_flag(priv, GVE_STATE_FLAG_IN_RESET);
}

function gve_handle_link_status(priv: gve_priv): void {
  const status = gve_reg_bar_read_4(priv, DEVICE_STATUS);
  const link_up = (status & GVE_DEVICE_STATUS_LINK_STATUS) !== 0;
  if (link_up === gve_get_state_flag(priv, GVE_STATE_FLAG_LINK_UP)) return;

  if (link_up) {
    if (bootverbose.value) device_printf(priv.dev, "Device link is up.\n");
    if_link_state_change(priv.ifp, LINK_STATE_UP);
    gve_set_state_flag(priv, GVE_STATE_FLAG_LINK_UP);
  } else {
    device_printf(priv.dev, "Device link is down.\n");
    if_link_state_change(priv.ifp, LINK_STATE_DOWN);
    gve_clear_state_flag(priv, GVE_STATE_FLAG_LINK_UP);
  }
}

/** Runs after a management interrupt, or gve_schedule_reset. */
async function gve_service_task(arg: gve_priv, pending: number): Promise<void> {
  const priv = arg;
  const status = gve_reg_bar_read_4(priv, DEVICE_STATUS);

  if ((status & GVE_DEVICE_STATUS_RESET_MASK) !== 0 && !gve_get_state_flag(priv, GVE_STATE_FLAG_IN_RESET)) {
    device_printf(priv.dev, "Device requested reset\n");
    gve_set_state_flag(priv, GVE_STATE_FLAG_DO_RESET);
  }

  await gve_handle_reset(priv);
  gve_handle_link_status(priv);
}

function gve_probe(dev: device_t): number {
  const vendorid = pci_get_vendor(dev);
  const deviceid = pci_get_device(dev);

  for (let i = 0; i < nitems(gve_devs); i++) {
    const { vendor_id, device_id, name } = gve_devs[i];
    if (vendorid === vendor_id && deviceid === device_id) {
      device_set_desc(dev, name);
      return BUS_PROBE_DEFAULT;
    }
  }
  return ENXIO;
}

function gve_free_sys_res_mem(priv: gve_priv): void {
  const { dev, msix_table, db_bar, reg_bar } = priv;
  if (msix_table !== null) bus_release_resource(dev, SYS_RES_MEMORY, rman_get_rid(msix_table), msix_table);
  if (db_bar !== null) bus_release_resource(dev, SYS_RES_MEMORY, rman_get_rid(db_bar), db_bar);
  if (reg_bar !== null) bus_release_resource(dev, SYS_RES_MEMORY, rman_get_rid(reg_bar), reg_bar);
}

// DEVIATION(taskqueue-threads-ignored): upstream's attach cannot fail once the interface exists.
async function undoLateAttach(priv: gve_priv): Promise<void> {
  const { ifp, service_tq } = priv;
  priv.service_tq = null;
  taskqueue_cancel(service_tq, priv.service_task, null);
  await taskqueue_free(service_tq);

  await ether_ifdetach(ifp);
  ifmedia_removeall(priv.media);
  if_free(ifp);
}

/** Learns the device and allocates everything. The queues are not created until gve_up. */
async function gve_attach(dev: device_t): Promise<errno_t> {
  snprintf(gve_version, globalStringSize, "%d.%d.%d", GVE_VERSION_MAJOR, GVE_VERSION_MINOR, GVE_VERSION_SUB);

  const priv = device_get_softc(dev, gve_priv);
  priv.dev = dev;
  GVE_IFACE_LOCK_INIT(priv.gve_iface_lock);

  pci_enable_busmaster(dev);

  let err: errno_t;
  abort: {
    const rid = ref(PCIR_BAR(GVE_REGISTER_BAR));
    priv.reg_bar = bus_alloc_resource_any(dev, SYS_RES_MEMORY, rid, RF_ACTIVE);
    if (priv.reg_bar === null) {
      device_printf(dev, "Failed to allocate BAR0\n");
      err = ENXIO;
      break abort;
    }

    rid.value = PCIR_BAR(GVE_DOORBELL_BAR);
    priv.db_bar = bus_alloc_resource_any(dev, SYS_RES_MEMORY, rid, RF_ACTIVE);
    if (priv.db_bar === null) {
      device_printf(dev, "Failed to allocate BAR2\n");
      err = ENXIO;
      break abort;
    }

    rid.value = pci_msix_table_bar(dev);
    priv.msix_table = bus_alloc_resource_any(dev, SYS_RES_MEMORY, rid, RF_ACTIVE);
    if (priv.msix_table === null) {
      device_printf(dev, "Failed to allocate msix table\n");
      err = ENXIO;
      break abort;
    }

    err = await gve_alloc_adminq_and_describe_device(priv);
    if (err !== 0) break abort;

    err = await gve_alloc_and_configure_device_resources(priv);
    if (err !== 0) break abort;

    priv.rx_buf_size_dqo = gve_get_dqo_rx_buf_size(priv, priv.max_mtu);
    err = gve_alloc_rings(priv);
    if (err !== 0) break abort;

    gve_setup_ifnet(dev, priv);
    priv.rx_copybreak = GVE_DEFAULT_RX_COPYBREAK;

    const version = Uint8Array.from(GVE_DRIVER_VERSION, (character) => character.charCodeAt(0));
    bus_write_multi_1(priv.reg_bar, DRIVER_VERSION, version, GVE_DRIVER_VERSION.length);

    TASK_INIT(priv.service_task, 0, gve_service_task, priv);
    const service_tq = fieldRef(priv, "service_tq");
    priv.service_tq = taskqueue_create("gve service", M_WAITOK | M_ZERO, taskqueue_thread_enqueue, service_tq);
    err = taskqueue_start_threads(service_tq, 1, PI_NET, "%s service tq", device_get_nameunit(dev));
    // DEVIATION(taskqueue-threads-ignored): upstream goes on with no thread, and never resets or follows the link.
    if (err !== 0) {
      await undoLateAttach(priv);
      break abort;
    }

    gve_setup_sysctl(priv);

    if (bootverbose.value) device_printf(dev, "Successfully attached %s", GVE_DRIVER_VERSION);
    return 0;
  }
  gve_free_rings(priv);
  await gve_deconfigure_and_free_device_resources(priv);
  await gve_release_adminq(priv);
  // DEVIATION(deconfigure-failure-leak): as in gve_destroy.
  await freeAbandonedResources(priv);
  gve_free_sys_res_mem(priv);
  GVE_IFACE_LOCK_DESTROY(priv.gve_iface_lock);
  return err;
}

async function gve_detach(dev: device_t): Promise<errno_t> {
  const priv = device_get_softc(dev, gve_priv);
  const { ifp, service_tq } = priv;

  const error = await bus_generic_detach(dev);
  if (error !== 0) return error;

  // DEVIATION(sysctl-during-detach): the bus removes the sysctls only after this returns, so in upstream a resize
  // can wake up to freed rings and a destroyed lock. Removing them waits for those that have begun.
  await sysctl_ctx_free(device_get_sysctl_ctx(dev));

  // DEVIATION(detach-while-down-fails): upstream stops the service task last, so a reset or a late management
  // interrupt can run on freed rings, BARs and lock.
  priv.service_tq = null;
  while (taskqueue_cancel(service_tq, priv.service_task, null) !== 0) {
    await taskqueue_drain(service_tq, priv.service_task);
  }
  await taskqueue_free(service_tq);

  await ether_ifdetach(ifp);

  await GVE_IFACE_LOCK_LOCK(priv.gve_iface_lock);
  await gve_destroy(priv);
  GVE_IFACE_LOCK_UNLOCK(priv.gve_iface_lock);

  gve_free_rings(priv);
  gve_free_sys_res_mem(priv);
  GVE_IFACE_LOCK_DESTROY(priv.gve_iface_lock);

  // DEVIATION(media-leak): upstream never frees the entry that gve_setup_ifnet added.
  ifmedia_removeall(priv.media);
  if_free(ifp);
  return 0;
}

const gve_methods: device_method_t = { device_probe: gve_probe, device_attach: gve_attach, device_detach: gve_detach };

const gve_driver: driver_t = { name: "gve", methods: gve_methods, softc: gve_priv };

export const driverModule = DRIVER_MODULE("gve", "pci", gve_driver, null, null);
export const pnpInfo = MODULE_PNP_INFO("U16:vendor;U16:device;D:#", "pci", "gve", gve_devs, nitems(gve_devs));
