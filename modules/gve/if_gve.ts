/** What `kldload if_gve` loads. Each load registers these, and gives the driver's globals their first values. */

import { driverModule, pnpInfo } from "../../dev/gve/gve_main";
import { staticSysctls } from "../../dev/gve/gve_sysctl";
import type { KernelObject } from "../../sys/kern/module";

export const if_gve: KernelObject = {
  name: "if_gve",
  drivers: [driverModule],
  pnp: [pnpInfo],
  sysctls: staticSysctls,
};
