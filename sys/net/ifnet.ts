/** ifnet(9): the structure, and the calls that a driver makes on it. `ifList.ts` attaches and detaches it. */

import type { device_t } from "../kern/device";
import { m_freem, M_PKTHDR, markHeldByStack, type mbuf } from "../kern/mbuf";
import { printf } from "../kern/msgbuf";
import { task, TASK_INIT, taskqueue_enqueue, taskqueue_swi } from "../kern/taskqueue";
import { scheduler } from "../kern/scheduler";
import { SleepQueue } from "../kern/sleepqueue";
import { callers, here } from "../libkern/checks";
import { ENXIO, EOPNOTSUPP, type errno_t } from "../libkern/errno";
import { Ledger } from "../libkern/ledger";
import { panic } from "../libkern/panic";
import { format, type PrintfArgument } from "../libkern/printf";
import { atBoot } from "../libkern/sysinit";
import type { BpfListener } from "./bpf";
import { IFCOUNTERS, type ifreq, type ift_counter, LINK_STATE_UNKNOWN, LINK_STATE_UP } from "./if";
import { stackStandIns } from "./standIns";

export type if_t = ifnet;
export type if_input_fn_t = (ifp: if_t, m: mbuf) => void;
export type if_transmit_fn_t = (ifp: if_t, m: mbuf) => errno_t;
export type if_ioctl_fn_t = (ifp: if_t, command: number, data: ifreq) => Promise<errno_t>;
export type if_qflush_fn_t = (ifp: if_t) => void;
export type if_get_counter_t = (ifp: if_t, cnt: ift_counter) => number;
/** Declared as a method, so that it accepts a function of the driver's own softc type. */
export type if_init_fn_t = { init(softc: unknown): Promise<void> }["init"];

export function ifdead_input(_ifp: if_t, m: mbuf): void {
  m_freem(m);
}

export function ifdead_transmit(_ifp: if_t, m: mbuf): errno_t {
  m_freem(m);
  return ENXIO;
}

export class ifnet {
  if_xname = "";
  if_dname = "";
  if_dunit = 0;
  if_softc: object | null = null;
  parentDevice: device_t | null = null;
  if_flags = 0;
  if_drv_flags = 0;
  if_capabilities = 0;
  if_capenable = 0;
  if_hwassist = 0;
  if_mtu = 0;
  if_link_state = LINK_STATE_UNKNOWN;
  if_hw_tsomax = 0;
  if_hw_tsomaxsegcount = 0;
  if_hw_tsomaxsegsize = 0;
  /** The link-level address. Empty until the interface attaches. */
  lladdr: Uint8Array = new Uint8Array(0);

  // The driver's methods. Calling one directly goes past the stack's checks.
  if_init: if_init_fn_t | null = null;
  if_ioctl: if_ioctl_fn_t = () => Promise.resolve(EOPNOTSUPP);
  if_transmit: if_transmit_fn_t = ifdead_transmit;
  if_qflush: if_qflush_fn_t = if_qflush;
  if_get_counter: if_get_counter_t = if_get_counter_default;
  /** The stack's method. */
  if_input: if_input_fn_t = ifdead_input;

  readonly if_counters = new Float64Array(IFCOUNTERS);
  readonly if_linktask = new task();
  if_bpf: readonly BpfListener[] = [];

  /** "detaching" is off the list of interfaces, but may still have ioctls in flight. */
  state: "new" | "attached" | "detaching" | "dead" = "new";
  /** The ioctls in flight, and a detach that waits for them. */
  if_refcount = 0;
  readonly unreferenced = new SleepQueue();
  /** Null while the ifnet is allocated. */
  freedBy: string | null = null;

  constructor(
    readonly if_type: number,
    readonly if_index: number,
  ) {}
}

const ledger = new Ledger("ifnet");
const indexesInUse = new Set<number>();
atBoot(() => indexesInUse.clear());

/** `ifp`, unless it is null or freed. */
export function liveIfnet(ifp: if_t | null, call: string): if_t {
  return ifp !== null && ifp.freedBy === null ? ifp : notLive(ifp, call);
}

function notLive(ifp: if_t | null, call: string): never {
  if (ifp === null) panic(`${call}: the ifnet is NULL, in ${callers()}`);
  const rule = call === "if_free" ? "double free" : "use after free";
  panic(`${call}: ${rule} of ifnet "${ifp.if_xname}"\n  freed by ${ifp.freedBy}\n  now ${callers()}`);
}

export function if_alloc(type: number): if_t {
  let index = 1;
  while (indexesInUse.has(index)) index++;
  indexesInUse.add(index);
  const ifp = new ifnet(type, index);
  TASK_INIT(ifp.if_linktask, 0, do_link_state_change, ifp);
  ledger.acquire(ifp);
  return ifp;
}

export function if_free(ifp: if_t | null): void {
  ifp = liveIfnet(ifp, "if_free");
  if (ifp.state === "attached" || ifp.state === "detaching") {
    panic(`if_free: ${callers()} frees ifnet "${ifp.if_xname}", which is still attached`);
  }
  ifp.freedBy = here();
  indexesInUse.delete(ifp.if_index);
  ledger.release(ifp);
}

export function if_initname(ifp: if_t | null, name: string, unit: number): void {
  ifp = liveIfnet(ifp, "if_initname");
  ifp.if_dname = name;
  ifp.if_dunit = unit;
  ifp.if_xname = `${name}${unit}`;
}

export function if_printf(ifp: if_t, fmt: string, ...args: PrintfArgument[]): void {
  printf("%s: %s", ifp.if_xname, format(fmt, args));
}

/** Hands a received packet to the stack, which then owns it. */
export function if_input(ifp: if_t | null, m: mbuf): void {
  ifp = liveIfnet(ifp, "if_input");
  markHeldByStack(m);
  if ((m.m_flags & M_PKTHDR) === 0 || m.m_pkthdr.rcvif !== ifp) refuseInput(ifp);
  if (stackStandIns.if_input === null) ifp.if_input(ifp, m);
  else stackStandIns.if_input(ifp, m);
}

function refuseInput(ifp: if_t): never {
  return panic(`if_input: ${callers()} passes a packet with no header, or whose rcvif is not ${ifp.if_xname}`);
}

/** Hands a packet to the driver, which owns it even if it returns an error. */
export function if_transmit(ifp: if_t, m: mbuf): errno_t {
  return liveIfnet(ifp, "if_transmit").if_transmit(ifp, m);
}

/** Empties if_snd. That queue serves only drivers with no if_transmit, which cannot attach here, so it is empty. */
export function if_qflush(ifp: if_t | null): void {
  liveIfnet(ifp, "if_qflush");
}

export function if_link_state_change(ifp: if_t | null, link_state: number): void {
  ifp = liveIfnet(ifp, "if_link_state_change");
  if (ifp.if_link_state === link_state) return;
  ifp.if_link_state = link_state;
  stackStandIns.onLinkStateChange?.(ifp, link_state);
  taskqueue_enqueue(taskqueue_swi(), ifp.if_linktask);
  scheduler.yieldToSwi();
}

/** May run after if_free, whose real counterpart puts off the freeing too. */
function do_link_state_change(ifp: if_t, pending: number): void {
  if (pending > 1) if_printf(ifp, "%d link states coalesced\n", pending);
  if_printf(ifp, "link state changed to %s\n", ifp.if_link_state === LINK_STATE_UP ? "UP" : "DOWN");
}

export function if_inc_counter(ifp: if_t, cnt: ift_counter, inc: number): void {
  liveIfnet(ifp, "if_inc_counter").if_counters[cnt] += inc;
}

/** What the stack itself has counted. */
export function if_get_counter_default(ifp: if_t | null, cnt: ift_counter): number {
  if (!(cnt >= 0 && cnt < IFCOUNTERS)) panic(`if_get_counter_default: invalid cnt ${cnt}`);
  return liveIfnet(ifp, "if_get_counter_default").if_counters[cnt];
}

/** What the driver reports. */
export function if_getcounter(ifp: if_t, cnt: ift_counter): number {
  return liveIfnet(ifp, "if_getcounter").if_get_counter(ifp, cnt);
}

export function if_setsoftc(ifp: if_t | null, softc: object): void {
  liveIfnet(ifp, "if_setsoftc").if_softc = softc;
}

export function if_getsoftc<T>(ifp: if_t | null, type: new () => T): T {
  const softc = liveIfnet(ifp, "if_getsoftc").if_softc;
  return softc instanceof type ? softc : panic(`if_getsoftc: the softc is not a ${type.name}`);
}

export function if_setdev(ifp: if_t | null, dev: device_t | null): void {
  liveIfnet(ifp, "if_setdev").parentDevice = dev;
}

export function if_getflags(ifp: if_t | null): number {
  return liveIfnet(ifp, "if_getflags").if_flags;
}

export function if_setflags(ifp: if_t | null, flags: number): void {
  liveIfnet(ifp, "if_setflags").if_flags = flags;
}

export function if_getdrvflags(ifp: if_t | null): number {
  return liveIfnet(ifp, "if_getdrvflags").if_drv_flags;
}

export function if_setdrvflagbits(ifp: if_t | null, set_flags: number, clear_flags: number): void {
  ifp = liveIfnet(ifp, "if_setdrvflagbits");
  ifp.if_drv_flags = (ifp.if_drv_flags & ~clear_flags) | set_flags;
}

export function if_setcapabilities(ifp: if_t | null, capabilities: number): void {
  liveIfnet(ifp, "if_setcapabilities").if_capabilities = capabilities;
}

export function if_getcapenable(ifp: if_t | null): number {
  return liveIfnet(ifp, "if_getcapenable").if_capenable;
}

export function if_setcapenable(ifp: if_t | null, capenable: number): void {
  liveIfnet(ifp, "if_setcapenable").if_capenable = capenable;
}

export function if_clearhwassist(ifp: if_t | null): void {
  liveIfnet(ifp, "if_clearhwassist").if_hwassist = 0;
}

export function if_sethwassistbits(ifp: if_t | null, toset: number, toclear: number): void {
  ifp = liveIfnet(ifp, "if_sethwassistbits");
  ifp.if_hwassist = (ifp.if_hwassist & ~toclear) | toset;
}

export function if_getmtu(ifp: if_t | null): number {
  return liveIfnet(ifp, "if_getmtu").if_mtu;
}

export function if_setmtu(ifp: if_t | null, mtu: number): void {
  liveIfnet(ifp, "if_setmtu").if_mtu = mtu;
}

export function if_sethwtsomax(ifp: if_t | null, if_hw_tsomax: number): void {
  liveIfnet(ifp, "if_sethwtsomax").if_hw_tsomax = if_hw_tsomax;
}

export function if_sethwtsomaxsegcount(ifp: if_t | null, if_hw_tsomaxsegcount: number): void {
  liveIfnet(ifp, "if_sethwtsomaxsegcount").if_hw_tsomaxsegcount = if_hw_tsomaxsegcount;
}

export function if_sethwtsomaxsegsize(ifp: if_t | null, if_hw_tsomaxsegsize: number): void {
  liveIfnet(ifp, "if_sethwtsomaxsegsize").if_hw_tsomaxsegsize = if_hw_tsomaxsegsize;
}

export function if_setinitfn<A>(ifp: if_t | null, init_fn: (softc: A) => Promise<void>): void {
  liveIfnet(ifp, "if_setinitfn").if_init = init_fn;
}

export function if_setioctlfn(ifp: if_t | null, ioctl_fn: if_ioctl_fn_t): void {
  liveIfnet(ifp, "if_setioctlfn").if_ioctl = ioctl_fn;
}

export function if_settransmitfn(ifp: if_t | null, transmit: if_transmit_fn_t): void {
  liveIfnet(ifp, "if_settransmitfn").if_transmit = transmit;
}

export function if_setqflushfn(ifp: if_t | null, flush_fn: if_qflush_fn_t): void {
  liveIfnet(ifp, "if_setqflushfn").if_qflush = flush_fn;
}

export function if_setgetcounterfn(ifp: if_t | null, fn: if_get_counter_t): void {
  liveIfnet(ifp, "if_setgetcounterfn").if_get_counter = fn;
}

/**
 * Takes over an attached interface's input, as netmap does. `input_fn` gets each packet after the driver and LRO, in
 * place of bpf and the host, and owns it. To give the input back, pass `ether_input`.
 */
export function if_setinputfn(ifp: if_t, input_fn: if_input_fn_t): void {
  liveIfnet(ifp, "if_setinputfn").if_input = input_fn;
}
