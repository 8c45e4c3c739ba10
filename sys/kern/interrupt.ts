/** bus_setup_intr(9), for message-signalled interrupts. None is shared, and a driver handles each with a filter. */

import { callers, here } from "../libkern/checks";
import type { Ref } from "../libkern/cIdioms";
import { EBUSY, EINVAL, ENOSPC, ENXIO, type errno_t } from "../libkern/errno";
import { FailPoint } from "../libkern/failPoint";
import { Ledger } from "../libkern/ledger";
import { panic } from "../libkern/panic";
import { format, type PrintfArgument } from "../libkern/printf";
import { atBoot } from "../libkern/sysinit";
import { device_get_nameunit, type device_t } from "./device";
import { heldResource, type resource, SYS_RES_IRQ } from "./resource";
import { scheduler } from "./scheduler";
import { Thread } from "./thread";

export const FILTER_STRAY = 0x01;
export const FILTER_HANDLED = 0x02;

export const INTR_TYPE_NET = 4;
export const INTR_TYPE_MISC = 16;
export const INTR_MPSAFE = 512;

/** The numbers below belong to the I/O APIC's pins. */
const FIRST_MSI_IRQ = 24;
const MAXCOMLEN = 19;

class intr_handler {
  description = "";
  tornDownBy: string | null = null;

  constructor(
    readonly nameunit: string,
    readonly filter: () => number,
  ) {}
}

export type IntrCookie = intr_handler;

const ledger = new Ledger("interrupt handler");
const setupPoint = new FailPoint("bus_setup_intr");
const teardownPoint = new FailPoint("bus_teardown_intr");

/** One interrupt number, with the thread on which its filter runs. */
export class intsrc {
  handler: intr_handler | null = null;
  /** How often the filter has been called, and how often it did not claim the interrupt. */
  count = 0;
  strays = 0;
  private readonly thread: Thread;

  /** `setEnabled` has the bus unmask or mask the interrupt at the device. */
  constructor(
    readonly irq: number,
    private readonly setEnabled: (enabled: boolean) => void,
  ) {
    this.thread = new Thread(`irq${irq}`, "interrupt", () => void this.runFilter());
  }

  /** As vmstat(8) shows it, such as "irq24: em0:rx0". */
  get name(): string {
    const { handler } = this;
    return handler === null ? `irq${this.irq}:` : `irq${this.irq}: ${handler.nameunit}${handler.description}`;
  }

  /** Calls the filter in the running thread, and returns its answer. */
  runFilter(): number {
    const result = this.handler === null ? FILTER_STRAY : this.handler.filter();
    if (result === FILTER_STRAY) this.strays++;
    else if (result !== FILTER_HANDLED) panic(`${this.name}: the filter returned ${result}`);
    this.count++;
    return result;
  }

  /** Messages that arrive before the filter has begun count as one, as in a local APIC. */
  raise(): void {
    scheduler.start(this.thread);
  }

  addHandler(handler: intr_handler): void {
    this.handler = handler;
    ledger.acquire(handler);
    this.setEnabled(true);
  }

  /** The filter will not run again, even for a message that has arrived. */
  removeHandler(): void {
    if (this.handler === null) return;
    this.setEnabled(false);
    scheduler.unstart(this.thread);
    this.handler.tornDownBy = here();
    ledger.release(this.handler);
    this.handler = null;
  }
}

/** From FIRST_MSI_IRQ on. */
let sources: (intsrc | null)[] = [];
atBoot(() => (sources = []));

export function intr_lookup_source(irq: number): intsrc | null {
  return sources[irq - FIRST_MSI_IRQ] ?? null;
}

/** Every allocated interrupt, by number. */
export function interruptSources(): intsrc[] {
  return sources.filter((source) => source !== null);
}

/** For a bus. Takes the lowest free number. */
export function allocateInterrupt(setEnabled: (enabled: boolean) => void): intsrc {
  const free = sources.indexOf(null);
  const index = free < 0 ? sources.length : free;
  return (sources[index] = new intsrc(FIRST_MSI_IRQ + index, setEnabled));
}

export function releaseInterrupt(source: intsrc): void {
  source.removeHandler();
  sources[source.irq - FIRST_MSI_IRQ] = null;
}

function sourceOf(call: string, dev: device_t, r: resource | null): intsrc {
  const held = heldResource(call, r);
  const source = held.dev === dev && held.entry.type === SYS_RES_IRQ ? intr_lookup_source(held.entry.start) : null;
  return source ?? panic(`${call}: resource ${held.entry.rid} is not an interrupt of this device, from ${callers()}`);
}

export function bus_setup_intr<A>(
  dev: device_t,
  r: resource | null,
  _flags: number,
  filter: (arg: A) => number,
  _handler: null,
  arg: A,
  cookiep: Ref<IntrCookie | null>,
): errno_t {
  scheduler.assertMaySleep("bus_setup_intr");
  const source = sourceOf("bus_setup_intr", dev, r);
  const error = setupPoint.evaluate();
  if (error !== 0) return error;
  if (!r?.active) return ENXIO;
  if (source.handler !== null) return EBUSY;
  cookiep.value = new intr_handler(device_get_nameunit(dev), () => filter(arg));
  source.addHandler(cookiep.value);
  return 0;
}

/** A null cookie gives EINVAL, as it does after a failed bus_setup_intr in FreeBSD. */
export function bus_teardown_intr(dev: device_t, r: resource | null, cookie: IntrCookie | null): errno_t {
  scheduler.assertMaySleep("bus_teardown_intr");
  const source = sourceOf("bus_teardown_intr", dev, r);
  if (cookie !== null && cookie.tornDownBy !== null) {
    panic(`bus_teardown_intr: ${source.name} was torn down\n  by ${cookie.tornDownBy}\n  now ${callers()}`);
  }
  if (cookie === null || cookie !== source.handler) return EINVAL;
  const error = teardownPoint.evaluate();
  if (error === 0) source.removeHandler();
  return error;
}

export function bus_describe_intr(
  dev: device_t,
  r: resource | null,
  cookie: IntrCookie | null,
  fmt: string,
  ...args: PrintfArgument[]
): errno_t {
  if (cookie === null || cookie !== sourceOf("bus_describe_intr", dev, r).handler) return EINVAL;
  const description = `:${format(fmt, args)}`;
  if (cookie.nameunit.length + description.length > MAXCOMLEN) return ENOSPC;
  cookie.description = description;
  return 0;
}
