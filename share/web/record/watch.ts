/** Listens to the device and the shim on a recorder's behalf, until the next boot. The port has no hooks. */

import type { mbuf } from "../../../sys/kern/mbuf";
import { onMessage } from "../../../sys/kern/msgbuf";
import { probes } from "../../../sys/kern/probes";
import { scheduler } from "../../../sys/kern/scheduler";
import type { task } from "../../../sys/kern/taskqueue";
import type { if_t } from "../../../sys/net/ifnet";
import { stackStandIns } from "../../../sys/net/standIns";
import { formatIpv4 } from "../../../sys/netinet/addressText";
import { onEchoReply } from "../../../sys/netinet/ip_icmp";
import { describeTrace } from "./deviceEvents";
import { isOnLoan, packetFields, summarisePacket } from "./packetText";
import type { Recorder } from "./recorder";
import type { EventText, Lane } from "./timeline";

function functionOf({ name }: task): string {
  return name.replace("()", "");
}

function watchTasks(recorder: Recorder): void {
  const laneOf = (task: task): Lane => (recorder.finder.entryOf(functionOf(task)).length > 0 ? "driver" : "stack");
  probes.taskEnqueue = (task) =>
    recorder.record(() => ({
      lane: laneOf(task),
      title: `Queues ${functionOf(task)}`,
      about:
        scheduler.curthread.kind === "interrupt"
          ? "The interrupt filter does no more than this. The work is left to a task, on a thread of its own."
          : "The work is left to a task, on a thread of its own.",
    }));
  probes.taskRun = (task) =>
    recorder.record(
      () => ({ lane: laneOf(task), title: `Task ${functionOf(task)}`, about: "A queued task gets the CPU." }),
      functionOf(task),
    );
}

function watchFree(recorder: Recorder, m: mbuf, text: EventText): void {
  const { onFree } = m;
  m.onFree = () => {
    recorder.record(() => text);
    onFree?.(m);
  };
}

function watchTransmit(recorder: Recorder, ifp: if_t): void {
  const transmit = ifp.if_transmit;
  ifp.if_transmit = (_, m) => {
    const about = "The stack hands the driver a packet to send, as a chain of mbufs.";
    recorder.record(
      () => ({ lane: "stack", title: `if_transmit: ${summarisePacket(m)}`, about, fields: packetFields(m) }),
      transmit.name,
    );
    watchFree(recorder, m, {
      lane: "driver",
      title: `Frees the packet of ${m.m_pkthdr.len} B`,
      about: "The driver is done with a packet that it was given to send.",
    });
    return transmit(ifp, m);
  };
}

function watchInput(recorder: Recorder): void {
  const deliver = stackStandIns.if_input ?? ((ifp: if_t, m: mbuf) => ifp.if_input(ifp, m));
  stackStandIns.if_input = (ifp, m) => {
    const about = "The driver hands the stack a packet that has arrived. The stack now owns its mbufs.";
    recorder.record(() => ({
      lane: "stack",
      title: `if_input: ${summarisePacket(m)}`,
      about,
      fields: packetFields(m),
    }));
    if (isOnLoan(m)) {
      watchFree(recorder, m, {
        lane: "stack",
        title: "Frees the packet",
        about: "The pages on loan go back to the driver.",
      });
    }
    deliver(ifp, m);
  };
  onEchoReply(({ src, seq }) => {
    const title = `Reply from ${formatIpv4(src)}: icmp_seq=${seq}`;
    recorder.record(() => ({ lane: "stack", title, about: "The ping has made its round trip." }));
  });
}

function watchMessages(recorder: Recorder): void {
  onMessage((text) => {
    if (text.trim() === "") return;
    recorder.record(() => ({
      lane: recorder.finder.running().length > 0 ? "driver" : "stack",
      title: `“${text.trim()}”`,
      about: "A message on the kernel's console.",
    }));
  });
}

/** `onWork` hears of each turn of a thread and each act of the device, even once the timeline is cut. */
export function watch(recorder: Recorder, onWork: () => void = () => {}): void {
  const { port } = recorder;
  let watched: if_t | null = null;
  // The driver can be unloaded and loaded again, and then has a new interface.
  const followInterface = (): void => {
    const { ifp } = port;
    if (ifp !== null && ifp !== watched) watchTransmit(recorder, (watched = ifp));
  };

  followInterface();
  probes.dispatch = () => {
    onWork();
    followInterface();
  };
  probes.dmamapSync = () => recorder.lookForWrites();
  port.device.onTrace((event) => {
    onWork();
    recorder.record((device) => describeTrace(event, device));
  });
  watchTasks(recorder);
  watchInput(recorder);
  watchMessages(recorder);
}
