/** bpf(9): copies of the frames that an interface sends and receives. */

import type { mbuf } from "../kern/mbuf";
import { chainToBytes } from "../kern/mbufBytes";
import { callers } from "../libkern/checks";
import { panic } from "../libkern/panic";
import { type if_t, liveIfnet } from "./ifnet";

/** `frame` is a copy, which the listeners share and may keep. */
export type BpfListener = (frame: Uint8Array, direction: "in" | "out") => void;

/** Listens until the interface detaches, or the function returned is called. */
export function bpfListen(ifp: if_t, listener: BpfListener): () => void {
  ifp.if_bpf = [...liveIfnet(ifp, "bpfListen").if_bpf, listener];
  return () => void (ifp.if_bpf = ifp.if_bpf.filter((other) => other !== listener));
}

export function BPF_MTAP(ifp: if_t | null, m: mbuf | null): void {
  const listeners = liveIfnet(ifp, "BPF_MTAP").if_bpf;
  if (listeners.length > 0) tell(listeners, m);
}

function tell(listeners: readonly BpfListener[], m: mbuf | null): void {
  if (m === null) panic(`BPF_MTAP: the mbuf is NULL, in ${callers()}`);
  const frame = chainToBytes(m);
  for (const listener of listeners) listener(frame, m.m_pkthdr.rcvif === null ? "out" : "in");
}
