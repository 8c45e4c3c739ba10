/** A fresh kernel with the driver loaded, the scripted device plugged in but not probed, and the scripted stack. */

import { type PluggedDevice, plugDevice } from "../../dev/pci/bus";
import { if_gve } from "../../modules/gve/if_gve";
import type { driver_t } from "../../sys/kern/device";
import { kern_setenv } from "../../sys/kern/kenv";
import { bootKernel } from "../../sys/kern/kernel";
import { installModule, kldload } from "../../sys/kern/linker";
import { bootverbose } from "../../sys/kern/msgbuf";
import { scheduler } from "../../sys/kern/scheduler";
import { ifunit } from "../../sys/net/ifList";
import type { if_t } from "../../sys/net/ifnet";
import { type DeviceSetting, ScriptedDevice } from "./device/scriptedDevice";
import { Recorder, unplayable } from "./script";
import { ScriptedStack } from "./stack";
import type { QueueCounts } from "./state";

export interface RigSetting {
  readonly bootverbose: boolean;
  readonly tunables: ReadonlyMap<string, number>;
  readonly device: DeviceSetting;
}

export class Rig {
  readonly recorder = new Recorder();
  readonly stack = new ScriptedStack(this.recorder);
  readonly driver: driver_t = if_gve.drivers[0].driver;
  readonly card: PluggedDevice<ScriptedDevice>;
  /** The `rx` steps so far that took a buffer. */
  receives = 0;
  queuesAtAttach: QueueCounts = { rx: 0, tx: 0 };

  private constructor(device: DeviceSetting) {
    this.card = plugDevice((host) => new ScriptedDevice(host, device, this.recorder));
    this.card.dev.printfListeners.push((text) => this.recorder.log("console", text));
  }

  /** Discards the kernel that is alive, in whatever state it is. */
  static async boot(setting: RigSetting): Promise<Rig> {
    await scheduler.idle();
    // Upstream was recorded without such checks, and a script may break their rules on purpose.
    bootKernel({ checks: false });
    scheduler.runsToCompletion = true;
    bootverbose.value = setting.bootverbose;
    for (const [name, value] of setting.tunables) kern_setenv(name, String(value));
    installModule(if_gve);
    await scheduler.run("kldload", () => kldload(if_gve.name));
    return new Rig(setting.device);
  }

  get attached(): boolean {
    return this.card.dev.state === "attached";
  }

  get ifp(): if_t {
    return ifunit("gve0") ?? unplayable("there is no interface: the driver is not attached");
  }
}
