/** Puts the device's trace into words. A register access is the driver's doing, and the rest the device's. */

import { GVE_IRQ_MASK } from "../../../dev/gve/gve_desc";
import { GVE_ITR_ENABLE_BIT_DQO } from "../../../dev/gve/gve_dqo";
import { ADMINQ } from "../../../dev/gvnic/command";
import { findFault } from "../../../dev/gvnic/faultCatalogue";
import type { DeviceInspection } from "../../../dev/gvnic/inspection";
import { isDqo } from "../../../dev/gvnic/profiles";
import type { TraceEvent } from "../../../dev/gvnic/trace";
import { formatViolation, hex } from "../../../dev/gvnic/violations";
import { arrayOf } from "../../../sys/libkern/cIdioms";
import { counted } from "../../../sys/libkern/printf";
import { ringsOf } from "./sampler";
import type { EventText } from "./timeline";
import { slotsText } from "./wording";

type Traced<K> = Extract<TraceEvent, { kind: K }>;

function queueOfBlock({ queues }: DeviceInspection, block: string): string | null {
  return queues.find((queue) => `block${queue.block.index}` === block)?.name ?? null;
}

function doorbell({ target, word, value }: Traced<"doorbell">, device: DeviceInspection): EventText {
  const fields = Object.entries({ "BAR2 offset": hex(4 * word), value: hex(value) });
  if (target === "gone") {
    const about = "The device has forgotten whose this word was, and ignores the write.";
    return { lane: "driver", title: "Writes a doorbell that is gone", about, fields };
  }
  if (!target.startsWith("block")) {
    const about = target.startsWith("rx")
      ? "One register write hands the device the empty buffers up to here."
      : "One register write hands the device the descriptors up to here. It moves the device's tail.";
    return { lane: "driver", title: `Rings ${target}'s doorbell: ${value}`, about, queue: target, fields };
  }
  const queue = queueOfBlock(device, target);
  const arms = device.format && isDqo(device.format) ? value & GVE_ITR_ENABLE_BIT_DQO : !(value & GVE_IRQ_MASK);
  const about = arms
    ? "The driver has caught up, so the device may interrupt for this queue again."
    : "The device must not interrupt for this queue until the driver arms it again.";
  return { lane: "driver", title: `${arms ? "Arms" : "Masks"} ${queue ?? target}'s interrupt`, about, queue, fields };
}

function aboutDma({ what, access, owner }: Traced<"dma">): string {
  if (what === "a buffer") {
    return access === "read" ? "The device fetches the packet's bytes." : "The device fills a buffer that was posted.";
  }
  if (what === "the counter") {
    return owner.startsWith("tx")
      ? "The device stores how many descriptors it has finished. That is GQI's only sign of a completion."
      : "The device stores how many buffers it has filled. This driver goes by sequence numbers instead.";
  }
  return "The device reaches into the host's memory.";
}

function dma(event: Traced<"dma">, device: DeviceInspection): EventText {
  const { access, owner: queue, what, address, length } = event;
  const fields = Object.entries({ "bus address": hex(address), bytes: length });
  const ring = ringsOf(device, queue).find(
    (each) => address >= each.address && address < each.address + each.size * each.entryBytes,
  );
  if (ring === undefined) {
    const object = what === "the counter" ? `${queue}'s counter` : `${what}, ${length} B`;
    return { lane: "device", title: `DMA ${access}s ${object}`, about: aboutDma(event), queue, fields };
  }
  const first = Math.floor((address - ring.address) / ring.entryBytes);
  const slots = arrayOf(Math.ceil(length / ring.entryBytes), (i) => first + i);
  const about =
    access === "read"
      ? "The device fetches the slots that the doorbell announced."
      : "The device reports in the ring, where the driver will find it.";
  const title = `DMA ${access}s ${queue} ${ring.name}, ${slotsText(slots)}`;
  return { lane: "device", title, about, queue, fields, touches: { ring: ring.name, slots } };
}

function trouble(title: string, about: string, queue: string | null = null): EventText {
  return { lane: "device", title, about, queue, isTrouble: true };
}

export function describeTrace(event: TraceEvent, device: DeviceInspection): EventText {
  switch (event.kind) {
    case "register": {
      const title = `${event.access === "read" ? "Reads" : "Writes"} ${event.name}: ${hex(event.value)}`;
      const queue = event.name.startsWith("ADMINQ") ? ADMINQ : null;
      return { lane: "driver", title, about: "A register of BAR0.", queue };
    }
    case "doorbell":
      return doorbell(event, device);
    case "dma":
      return dma(event, device);
    case "admin": {
      const about = "The device carries out an admin command.";
      const { name, status, args: fields } = event;
      return {
        lane: "device",
        title: `${name}: ${status}`,
        about,
        queue: ADMINQ,
        fields,
        isTrouble: status !== "PASSED",
      };
    }
    case "interrupt": {
      const queue = queueOfBlock(device, event.source);
      const about = queue
        ? "An MSI-X message says that the queue has news. The device sends no other until the driver arms it again."
        : "An MSI-X message says that the device's status may have changed.";
      const fields = [["vector", event.vector]] as const;
      return { lane: "device", title: `Interrupts for ${queue ?? event.source}`, about, queue, fields };
    }
    case "frame": {
      const { queue } = event;
      const size = counted(event.length, "byte");
      return event.direction === "tx"
        ? { lane: "device", title: `Sends ${size} on the wire`, about: "The frame leaves the machine.", queue }
        : { lane: "device", title: `Takes ${size} from the wire`, about: `A frame arrives, for ${queue}.`, queue };
    }
    case "drop":
      return trouble(`Drops a frame: ${event.reason}`, `It had ${counted(event.length, "byte")}.`, event.queue);
    case "violation":
      return trouble(`Violation ${event.rule}`, formatViolation(event), event.queue);
    case "fault":
      return trouble(`Fault: ${event.name}`, `The device ${findFault(event.name).summary}.`);
    case "link":
      return {
        lane: "device",
        title: `Link goes ${event.up ? "up" : "down"}`,
        about: "DEVICE_STATUS shows the change.",
      };
    case "reset":
      return { lane: "device", title: "Resets", about: "The device forgets all its queues and resources." };
  }
}
