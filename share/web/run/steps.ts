/** What a visitor can do to the machine. */

import { ENOMEM } from "../../../sys/libkern/errno";
import { failPoints } from "../../../sys/libkern/failPoint";
import type { Board } from "../../machine/board";
import type { Recorder } from "../record/recorder";
import { BURST_SEGMENTS, JUMBO_BYTES, type Traffic, TSO_SEGMENTS } from "./traffic";

export interface Stage {
  readonly board: Board;
  readonly recorder: Recorder;
  readonly traffic: Traffic;
}

interface Action {
  readonly group: "traffic" | "fault";
  readonly label: string;
  readonly about: string;
  perform(stage: Stage): void | Promise<void>;
}

/** Long enough for the watchdog to kick the queue, find it still stuck, and reset. */
const WATCHDOG_SECONDS = 20;
const MBUF_ALLOCATORS = ["m_get", "m_gethdr", "m_get2", "m_getcl", "m_getjcl"];

async function loseCompletion({ board, recorder, traffic }: Stage): Promise<void> {
  const { faults } = recorder.port.device;
  faults.set("tx-lose-completion");
  await traffic.ping();
  await board.advance(WATCHDOG_SECONDS);
  faults.clear("tx-lose-completion");
}

async function pingWithoutMemory({ board, recorder, traffic }: Stage): Promise<void> {
  const points = [...failPoints.values()].filter(({ name }) => MBUF_ALLOCATORS.includes(name));
  const rules = points.map(({ rule }) => rule);
  for (const point of points) {
    point.rule = ({ name }, cannotFail) => {
      if (cannotFail) return 0;
      const about = "No mbuf is to be had. The driver must drop the frame, count it, and go on.";
      recorder.record(() => ({ lane: "stack", title: `${name} fails`, about, isTrouble: true }));
      return ENOMEM;
    };
  }
  await traffic.ping();
  await board.settle();
  points.forEach((point, i) => (point.rule = rules[i]));
}

export const ACTIONS = {
  ping: {
    group: "traffic",
    label: "Ping",
    about: "The stack pings the gateway, which answers.",
    perform: ({ traffic }) => traffic.ping(),
  },
  burst: {
    group: "traffic",
    label: "TCP burst",
    about: `${BURST_SEGMENTS} TCP segments go out, and as many come in, which LRO merges.`,
    perform: ({ traffic }) => traffic.burst(),
  },
  jumbo: {
    group: "traffic",
    label: "Jumbo frame",
    about: `A ping with ${JUMBO_BYTES} bytes of data. Its reply takes several buffers.`,
    perform: ({ traffic }) => traffic.ping(JUMBO_BYTES),
  },
  tso: {
    group: "traffic",
    label: "TSO packet",
    about: `The stack sends one large TCP packet, and the device cuts it into ${TSO_SEGMENTS} frames.`,
    perform: ({ traffic }) => traffic.tso(),
  },
  flap: {
    group: "fault",
    label: "Link flap",
    about: "The link goes down for a tenth of a second.",
    perform: ({ recorder }) => void recorder.port.device.faults.set("link-flap"),
  },
  reset: {
    group: "fault",
    label: "Reset",
    about: "The device asks for a reset, and the driver builds its queues again.",
    perform: ({ recorder }) => recorder.port.device.requestReset(),
  },
  lose: {
    group: "fault",
    label: "Lost completion",
    about: `The device never completes a ping. In the next ${WATCHDOG_SECONDS} seconds, the driver's watchdog finds out.`,
    perform: loseCompletion,
  },
  nomem: {
    group: "fault",
    label: "No memory",
    about: "A ping's reply arrives while the driver can get no mbuf.",
    perform: pingWithoutMemory,
  },
} as const satisfies Record<string, Action>;

type ActionName = keyof typeof ACTIONS;

/** A button, or a line for the console. */
export type Step = { readonly action: ActionName } | { readonly line: string };

export function isActionName(name: string): name is ActionName {
  return Object.hasOwn(ACTIONS, name);
}
