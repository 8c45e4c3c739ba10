/** Which faults are set, and whether one fires now. Faults outlive a reset. */

import type { Random } from "../../sys/libkern/random";
import type { DeviceHost } from "../pci/deviceModel";
import { Agenda } from "./agenda";
import { type FaultInfo, type FaultName, findFault } from "./faultCatalogue";
import { defaultValues, isParamName, type ParamValues, parseParam } from "./faultParams";

export interface ActiveFault {
  readonly id: string;
  readonly name: FaultName;
  /** Every parameter that the fault takes. */
  readonly params: Readonly<Record<string, number>>;
  /** Since it was set. */
  readonly fired: number;
  /** It has fired `count` times. It stays listed until cleared, because it may still hold work. */
  readonly spent: boolean;
}

export interface Faults {
  /** Replaces an earlier setting. Values may be text. A bad name or value throws a RangeError and changes nothing. */
  set(name: string, params?: Readonly<Record<string, number | string | undefined>>): void;
  /** Clears one fault, or all. Work that it held back resumes. */
  clear(name?: string): void;
  active(): ActiveFault[];
  /** How often each fault has fired since power-on, cleared or not. */
  fired(): Partial<Record<FaultName, number>>;
}

export class FaultSetting {
  occasions = 0;
  fired = 0;

  constructor(
    readonly info: FaultInfo,
    readonly params: ParamValues,
  ) {}

  get spent(): boolean {
    return this.params.count !== 0 && this.fired >= this.params.count;
  }
}

const NS_PER_US = 1000;

export class FaultInjector implements Faults {
  /** Whether any fault is set. The data path asks nothing else while this is false. */
  armed = false;
  /** Starts a fault that makes its own occasions. */
  onTimedFault: (setting: FaultSetting) => void = () => {};

  private readonly settings = new Map<FaultName, FaultSetting>();
  private readonly totals: Partial<Record<FaultName, number>> = {};
  private readonly agenda: Agenda;

  constructor(
    host: DeviceHost,
    private readonly random: Random,
    private readonly onFire: (info: FaultInfo) => void,
  ) {
    this.agenda = new Agenda(host);
  }

  set(name: string, params: Readonly<Record<string, number | string | undefined>> = {}): void {
    const info = findFault(name);
    const values = defaultValues(info.params);
    for (const [key, given] of Object.entries(params)) {
      const spec = isParamName(key) ? info.params[key] : undefined;
      if (!isParamName(key) || spec === undefined) {
        throw new RangeError(`${info.name} has no parameter "${key}": use ${Object.keys(info.params).join(", ")}`);
      }
      if (given !== undefined) values[key] = parseParam(`${info.name}: ${key}`, spec, given);
    }
    const setting = new FaultSetting(info, values);
    this.settings.set(info.name, setting);
    this.armed = true;
    if (info.trigger === "timer") this.onTimedFault(setting);
  }

  clear(name?: string): void {
    for (const cleared of name === undefined ? [...this.settings.keys()] : [findFault(name).name]) {
      this.settings.delete(cleared);
      this.agenda.hurry(cleared);
    }
    this.armed = this.settings.size > 0;
  }

  active(): ActiveFault[] {
    return Array.from(this.settings.values(), ({ info, params, fired, spent }) => ({
      id: info.id,
      name: info.name,
      params: Object.fromEntries(Object.entries(params).filter(([key]) => key in info.params)),
      fired,
      spent,
    }));
  }

  fired(): Partial<Record<FaultName, number>> {
    return { ...this.totals };
  }

  /** Looks without making an occasion. */
  setting(name: FaultName): FaultSetting | undefined {
    return this.settings.get(name);
  }

  /** An occasion for a fault. `subject` is the queue's number, or the opcode. Returns the setting if it fires. */
  fire(name: FaultName, subject = -1): FaultSetting | null {
    const setting = this.settings.get(name);
    if (setting === undefined || setting.spent) return null;
    const { queue, opcode, skip, chance } = setting.params;
    if ((queue >= 0 && queue !== subject) || (opcode !== 0 && opcode !== subject)) return null;
    if (setting.occasions++ < skip || (chance < 1 && !this.random.chance(chance))) return null;
    setting.fired++;
    this.totals[name] = (this.totals[name] ?? 0) + 1;
    this.onFire(setting.info);
    return setting;
  }

  /** Runs `action` after the fault's delay, or as soon as the fault is cleared. */
  later(setting: FaultSetting, owner: object, action: () => void, delayUs = setting.params.delay): void {
    this.agenda.add(setting.info.name, owner, delayUs * NS_PER_US, action);
  }

  untilCleared(setting: FaultSetting, owner: object, action: () => void): void {
    this.later(setting, owner, action, Infinity);
  }

  /** Drops what was put off for an owner. */
  forget(owner: object): void {
    this.agenda.cancel(owner);
  }
}
