/** DRIVER_MODULE(9) and MODULE_PNP_INFO(9). Both only describe: `linker.ts` acts on them. */

import { panic } from "../libkern/panic";
import type { driver_t } from "./device";
import type { StaticSysctl } from "./sysctl";

export interface DriverModule {
  /** Such as "pci/em". */
  readonly name: string;
  readonly busName: string;
  readonly driver: driver_t;
}

export interface PnpInfo {
  readonly busName: string;
  readonly moduleName: string;
  /** Whether a row of the table fits a device with this %pnpinfo. */
  matches(pnpinfo: string): boolean;
}

/** What a .ko file holds. */
export interface KernelObject {
  /** The file's name, without ".ko". */
  readonly name: string;
  readonly drivers: readonly DriverModule[];
  readonly pnp: readonly PnpInfo[];
  /** Each node before its children. */
  readonly sysctls: readonly StaticSysctl[];
}

export function DRIVER_MODULE(name: string, busname: string, driver: driver_t, _evh: null, _arg: null): DriverModule {
  return { name: `${busname}/${name}`, busName: busname, driver };
}

/** Compares a table's value with a device's, which is missing if its bus does not report that key. */
type ColumnTest = (wanted: unknown, actual: string | undefined) => boolean;

function columnTest(type: string): ColumnTest {
  if (/^U(8|16|32)$/.test(type)) return (wanted, actual) => wanted === Number(actual);
  if (/^V(8|16|32)$/.test(type)) {
    const anything = 2 ** Number(type.slice(1)) - 1;
    return (wanted, actual) => wanted === anything || wanted === Number(actual);
  }
  if (type === "G16") return (wanted, actual) => Number(actual) >= Number(wanted);
  if (type === "L16") return (wanted, actual) => Number(actual) <= Number(wanted);
  if (type === "Z") return (wanted, actual) => wanted === actual;
  if (type === "D" || type === "P") return () => true;
  return panic(`MODULE_PNP_INFO: the column type ${type} is not supported`);
}

/** `descr` names the columns, as in "U16:vendor;U16:device;D:#". A row's values count in property order. */
export function MODULE_PNP_INFO(
  descr: string,
  busname: string,
  name: string,
  table: readonly object[],
  count: number,
): PnpInfo {
  const columns = descr.split(";").map((column) => {
    const [type, key] = column.split(":");
    return { key, test: columnTest(key === "#" ? "P" : type) };
  });
  const rows = table.slice(0, count).map((row): unknown[] => Object.values(row));
  return {
    busName: busname,
    moduleName: name,
    matches(pnpinfo) {
      const values = new Map([...pnpinfo.matchAll(/(\S+)=(\S*)/g)].map(([, key, value]) => [key, value]));
      return rows.some((row) => columns.every(({ key, test }, i) => test(row[i], values.get(key))));
    },
  };
}
