/** The faults that wait for no traffic and no command, but act when they are set. */

import type { Chip } from "./chip";
import type { FaultSetting } from "./faults";
import type { Registers } from "./registers";
import type { Resources } from "./resources";

export class TimedFaults {
  constructor(
    private readonly chip: Chip,
    private readonly registers: Registers,
    private readonly resources: Resources,
  ) {}

  start(setting: FaultSetting): void {
    this.chip.faults.later(setting, this, () => this.act(setting, setting.params.count), 0);
  }

  private act(setting: FaultSetting, turns: number): void {
    const { faults, random } = this.chip;
    const { name } = setting.info;
    if (faults.setting(name) !== setting) return;
    const { queue: wanted, interval, delay } = setting.params;
    const queues = this.resources.liveQueues().filter(({ id }) => wanted < 0 || id === wanted);

    if (name === "spurious-interrupt") {
      if (queues.length > 0 && faults.fire(name, wanted)) random.pick(queues).block.signal();
    } else if (name === "spurious-management-interrupt") {
      // A live queue shows that attach is over. Before that, FreeBSD's handler would use a task queue not yet made.
      if (queues.length > 0 && faults.fire(name)) this.resources.interruptManagement();
    } else if (faults.fire(name)) {
      if (name === "reset-request") this.registers.requestReset();
      else if (name === "reset-dead") this.registers.die();
      else this.flapLink(setting);
    }
    const pause = name === "link-flap" ? delay + interval : interval;
    if (turns > 1) faults.later(setting, this, () => this.act(setting, turns - 1), pause);
  }

  private flapLink(setting: FaultSetting): void {
    this.registers.setLink(false);
    this.chip.faults.later(setting, this, () => this.registers.setLink(true));
  }
}
