/** A card that does nothing by itself, and drivers made from parts, for testing the bus and newbus. */

import { plugDevice } from "../../dev/pci/bus";
import type { AccessWidth, DeviceHost, DeviceModel, PciDescription } from "../../dev/pci/deviceModel";
import { BUS_PROBE_DEFAULT, type device_method_t, device_set_desc, type driver_t } from "../../sys/kern/device";
import { device_attach, device_set_driver } from "../../sys/kern/newbus";
import { scheduler } from "../../sys/kern/scheduler";

export const cardDescription: PciDescription = {
  vendor: 0x1234,
  device: 0x0042,
  subvendor: 0x5678,
  subdevice: 0x0058,
  classCode: 0x020000,
  revision: 3,
  barSizes: [4096, 4096, 1 << 20],
  msix: { vectors: 4, bar: 1, tableOffset: 0, pendingOffset: 2048 },
};

/** A test acts for it through `host`. A register reads as its offset, with the top bit set. */
export class Card implements DeviceModel {
  readonly writes: [bar: number, offset: number, width: AccessWidth, value: number][] = [];

  constructor(
    readonly host: DeviceHost,
    readonly description: PciDescription,
  ) {}

  readBar(_bar: number, offset: number) {
    return 0x80000000 | offset;
  }

  writeBar(...access: Card["writes"][number]) {
    this.writes.push(access);
  }

  reset() {
    this.writes.length = 0;
  }
}

export function plugCard(changes: Partial<PciDescription> = {}) {
  return plugDevice((host) => new Card(host, { ...cardDescription, ...changes }));
}

export class CardSoftc {
  attaches = 0;
}

/** Takes any device, and holds nothing, unless `methods` say otherwise. */
export function cardDriver(methods: Partial<device_method_t> = {}, name = "card"): driver_t {
  const plain: device_method_t = {
    device_probe(dev) {
      device_set_desc(dev, "Test card");
      return BUS_PROBE_DEFAULT;
    },
    device_attach: async () => 0,
    device_detach: async () => 0,
  };
  return { name, softc: CardSoftc, methods: { ...plain, ...methods } };
}

export function inKernel<T>(body: () => T | Promise<T>): Promise<T> {
  return scheduler.run("test", body);
}

/** A card with a driver attached, for which the test then acts. */
export async function attachedCard() {
  const card = plugCard();
  device_set_driver(card.dev, cardDriver());
  await inKernel(() => device_attach(card.dev));
  return card;
}
