/** One NIC in its slot, and the wire that it is plugged into. */

import { Gvnic } from "../../dev/gvnic/gvnic";
import type { GvnicConfig } from "../../dev/gvnic/profiles";
import { plugDevice } from "../../dev/pci/bus";
import type { device_t } from "../../sys/kern/device";
import { interfaces } from "../../sys/net/ifList";
import type { if_t } from "../../sys/net/ifnet";
import { Gateway } from "../../sys/netinet/gateway";

/** Hears a frame on the wire. The bytes are lent only for the call. */
export type WireListener = (bytes: Uint8Array, offset: number, length: number) => void;

export class Port {
  readonly device: Gvnic;
  readonly dev: device_t;
  /** Where the wire leads: at first, to a gateway. A tool may put itself here, or null for nowhere. */
  farEnd: WireListener | null;
  private taps: readonly WireListener[] = [];

  constructor(config: GvnicConfig) {
    const { model, dev } = plugDevice((host) => new Gvnic(host, { ...config, atomicDma: true }));
    this.device = model;
    this.dev = dev;

    const gateway = new Gateway((frame) => void model.receive(frame));
    this.farEnd = (bytes, offset, length) => gateway.receive(bytes, offset, length);
    model.sink = (bytes, offset, length) => {
      const { taps } = this;
      for (let i = 0; i < taps.length; i++) taps[i](bytes, offset, length);
      this.farEnd?.(bytes, offset, length);
    };
  }

  /** The interface, while a driver is attached. */
  get ifp(): if_t | null {
    return interfaces().find((ifp) => ifp.if_dev === this.dev) ?? null;
  }

  /** Hears every frame that the NIC sends, until the function returned is called. */
  tap(listener: WireListener): () => void {
    this.taps = [...this.taps, listener];
    return () => void (this.taps = this.taps.filter((other) => other !== listener));
  }

  /** Joins two NICs with a cable. */
  connect(other: Port): void {
    this.farEnd = (bytes, offset, length) => void other.device.receive(bytes, offset, length);
    other.farEnd = (bytes, offset, length) => void this.device.receive(bytes, offset, length);
  }
}
