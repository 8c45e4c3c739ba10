/** One NIC in its slot, and the wire that it is plugged into. */

import { Gvnic } from "../../dev/gvnic/gvnic";
import type { GvnicConfig } from "../../dev/gvnic/profiles";
import { plugDevice } from "../../dev/pci/bus";
import type { device_t } from "../../sys/kern/device";
import { scheduler, Timer } from "../../sys/kern/scheduler";
import { interfaces } from "../../sys/net/ifList";
import type { if_t } from "../../sys/net/ifnet";
import { Gateway } from "../../sys/netinet/gateway";

/** Hears a frame on the wire. The bytes are lent only for the call. */
export type WireListener = (bytes: Uint8Array, offset: number, length: number) => void;

/** About what a VM sees within its zone. */
const GATEWAY_ROUND_TRIP_NS = 210_000;

/** A gateway whose answers reach the NIC a round trip later, in order. */
function distantGateway(device: Gvnic): WireListener {
  const inFlight: { readonly due: number; readonly frame: Uint8Array }[] = [];
  const arrival: Timer = new Timer("gateway", "hardware", () => {
    const arrived = inFlight.splice(0, inFlight.findLastIndex(({ due }) => due <= scheduler.now) + 1);
    if (inFlight.length > 0) arrival.start(inFlight[0].due - scheduler.now);
    for (const { frame } of arrived) device.receive(frame);
  });
  const gateway = new Gateway((frame) => {
    if (inFlight.push({ due: scheduler.now + GATEWAY_ROUND_TRIP_NS, frame }) === 1)
      arrival.start(GATEWAY_ROUND_TRIP_NS);
  });
  return (bytes, offset, length) => gateway.receive(bytes, offset, length);
}

export class Port {
  readonly device: Gvnic;
  readonly dev: device_t;
  /** Where the wire leads: at first, to a gateway. A tool may put itself here, or null for nowhere. */
  farEnd: WireListener | null;
  private taps: readonly WireListener[] = [];
  private peer: Port | null = null;

  constructor(config: GvnicConfig) {
    const { model, dev } = plugDevice((host) => new Gvnic(host, { ...config, atomicDma: true }));
    this.device = model;
    this.dev = dev;

    this.farEnd = distantGateway(model);
    model.sink = (bytes, offset, length) => {
      const { taps } = this;
      for (let i = 0; i < taps.length; i++) taps[i](bytes, offset, length);
      this.farEnd?.(bytes, offset, length);
    };
  }

  /** The interface, while a driver is attached. */
  get ifp(): if_t | null {
    return interfaces().find((ifp) => ifp.parentDevice === this.dev) ?? null;
  }

  /** Hears every frame that the NIC sends, until the function returned is called. */
  tap(listener: WireListener): () => void {
    this.taps = [...this.taps, listener];
    return () => void (this.taps = this.taps.filter((other) => other !== listener));
  }

  /** Joins two NICs with a cable. A NIC that either was cabled to goes back to a gateway. */
  connect(other: Port): void {
    this.peer?.plugInto(null);
    other.peer?.plugInto(null);
    this.plugInto(other);
    other.plugInto(this);
  }

  private plugInto(peer: Port | null): void {
    this.peer = peer;
    if (peer === null) this.farEnd = distantGateway(this.device);
    else this.farEnd = (bytes, offset, length) => void peer.device.receive(bytes, offset, length);
  }
}
