/** What ties the driver to FreeBSD. Upstream's includes are here each file's imports. */

import { __FreeBSD_version } from "../../sys/libkern/param";
import { defineStruct } from "../../sys/libkern/struct";

// Fields get their byte order from their struct's table. These two are for arrays of bare integers.
export const __be32 = defineStruct(4, { value: "be32" });
export const __be64 = defineStruct(8, { value: "be64" });

export function BIT(nr: number): number {
  return 2 ** nr;
}

export const FBSD_VERSION_MAJOR = Math.trunc(__FreeBSD_version / 100000);
export const FBSD_VERSION_MINOR = Math.trunc(__FreeBSD_version / 1000) - FBSD_VERSION_MAJOR * 100;
export const FBSD_VERSION_PATCH = __FreeBSD_version - (FBSD_VERSION_MAJOR * 100 + FBSD_VERSION_MINOR) * 1000;
