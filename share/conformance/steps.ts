/** Every kind of step: the fields that it takes, and what the player does for it. */

import { BUS_PROBE_DEFAULT } from "../../sys/kern/device";
import { FILTER_HANDLED, FILTER_STRAY } from "../../sys/kern/interrupt";
import { chainWithShape } from "../../sys/kern/mbufBytes";
import { device_attach, device_detach, device_set_driver, probeWith } from "../../sys/kern/newbus";
import { NS_PER_SECOND, scheduler } from "../../sys/kern/scheduler";
import { writeSysctl } from "../../sys/kern/sysctlUser";
import { ENOMEM, errnoByName, errnoName, type errno_t } from "../../sys/libkern/errno";
import { failPoints } from "../../sys/libkern/failPoint";
import { nonnull } from "../../sys/libkern/cIdioms";
import { MJUMPAGESIZE } from "../../sys/libkern/param";
import * as net from "../../sys/net/if";
import { if_down } from "../../sys/net/ifList";
import { IFM_AUTO, IFM_ETHER, ifmediareq } from "../../sys/net/ifmedia";
import { if_getmtu, if_transmit } from "../../sys/net/ifnet";
import { COMMAND_NAMES } from "./device/adminCommands";
import { RX_FLAG_NAMES } from "./device/rxQueue";
import * as json from "./json";
import { CAPABILITIES, flagNames, flagSet, HASH_TYPES, nameOf, pattern, TRANSMIT_CHECKSUMS } from "./notation";
import type { Rig } from "./rig";
import { unplayable } from "./script";
import { queueCounts } from "./state";

/** Runs in a kernel thread of its own. */
type Call = (rig: Rig) => void | Promise<void>;

export interface Action {
  readonly kind: string;
  /** How many calls and simulated seconds it stands for. */
  readonly work: number;
  /** Does the step, and runs the kernel until it is quiet. */
  play(rig: Rig): Promise<void>;
}

const DEEPEST_REPEAT = 32;
const MOST_MBUFS = 1024;

const FALLIBLE_CALLS = `m_get m_gethdr m_get2 m_getcl m_getjcl m_collapse tcp_lro_init kva_alloc bus_alloc_resource_any
  bus_dma_tag_create bus_dmamem_alloc bus_dmamap_load bus_dmamap_load_mbuf_sg`.split(/\s+/);

const { natural, unsigned } = json;
const signed32 = json.integer(-(2 ** 31), 2 ** 31 - 1);
const errno: json.Reader<errno_t> = (value, path) =>
  errnoByName(json.text(value, path)) ?? json.refuseValue(value, path, "the name of an errno, such as ENOMEM");

async function ioctl(rig: Rig, command: number, fields: Partial<net.ifreq> = {}): Promise<ifmediareq> {
  const { ifp } = rig;
  const request = Object.assign(new ifmediareq(ifp.if_xname), fields);
  rig.recorder.returned(errnoName(await ifp.if_ioctl(ifp, command, request)));
  return request;
}

const IOCTLS: Record<string, Call> = {
  async SIOCGIFMEDIA(rig) {
    const { ifm_status, ifm_active } = await ioctl(rig, net.SIOCGIFMEDIA);
    rig.recorder.outputs.readings.media = `status=0x${ifm_status.toString(16)} active=0x${ifm_active.toString(16)}`;
  },
  SIOCSIFMEDIA: async (rig) => void (await ioctl(rig, net.SIOCSIFMEDIA, { ifr_media: IFM_ETHER | IFM_AUTO })),
  SIOCSIFADDR: async (rig) => void (await ioctl(rig, net.SIOCSIFADDR)),
  SIOCADDMULTI: async (rig) => void (await ioctl(rig, net.SIOCADDMULTI)),
};

const CALLS: Record<string, (fields: json.Fields) => Call> = {
  probe() {
    return ({ card: { dev }, driver, attached, recorder }) => {
      const result = attached ? driver.methods.device_probe(dev) : probeWith(dev, driver);
      recorder.returned(result === BUS_PROBE_DEFAULT ? "BUS_PROBE_DEFAULT" : errnoName(result));
      if (result <= 0) recorder.outputs.readings.desc = dev.desc ?? "";
    };
  },

  attach() {
    return async (rig) => {
      if (rig.attached) unplayable("the driver is already attached");
      device_set_driver(rig.card.dev, rig.driver);
      rig.recorder.returned(errnoName(await device_attach(rig.card.dev)));
      rig.queuesAtAttach = queueCounts();
    };
  },

  detach() {
    return async ({ card, attached, recorder }) => {
      if (!attached) unplayable("the driver is not attached");
      recorder.returned(errnoName(await device_detach(card.dev)));
    };
  },

  up() {
    return async (rig) => {
      rig.ifp.if_flags |= net.IFF_UP;
      await ioctl(rig, net.SIOCSIFFLAGS);
    };
  },

  down() {
    return async (rig) => {
      if ((rig.ifp.if_flags & net.IFF_UP) !== 0) if_down(rig.ifp);
      await ioctl(rig, net.SIOCSIFFLAGS);
    };
  },

  mtu(fields) {
    const ifr_mtu = fields.required("value", signed32);
    return async (rig) => {
      await ioctl(rig, net.SIOCSIFMTU, { ifr_mtu });
      rig.recorder.outputs.readings.mtu = if_getmtu(rig.ifp);
    };
  },

  capabilities(fields) {
    const ifr_reqcap = fields.required("value", flagSet(CAPABILITIES));
    return async (rig) => void (await ioctl(rig, net.SIOCSIFCAP, { ifr_reqcap }));
  },

  ioctl: (fields) => fields.required("command", json.named(IOCTLS)),

  sysctl(fields) {
    const name = fields.required("name", json.text);
    const value = fields.required("value", signed32);
    return async ({ recorder }) => recorder.returned(errnoName(await writeSysctl(`dev.gve.0.${name}`, value)));
  },

  transmit(fields) {
    const header = fields.required("header", json.hexBytes);
    const lengths = fields.required("mbufs", json.listOf(json.integer(0, MJUMPAGESIZE), false));
    if (lengths.length > MOST_MBUFS) throw new json.Refusal(`${fields.path} has more than ${MOST_MBUFS} mbufs`);
    const length = lengths.reduce((sum, each) => sum + each);
    const packetHeader = {
      csum_flags: fields.optional("csum_flags", flagSet(TRANSMIT_CHECKSUMS)) ?? 0,
      tso_segsz: fields.optional("tso_segsz", unsigned(16)) ?? 0,
      flowid: fields.optional("flowid", unsigned(32)) ?? 0,
      rsstype: fields.optional("hashtype", json.named(HASH_TYPES)) ?? HASH_TYPES.NONE,
    };
    const cpu = fields.optional("cpu", unsigned(31)) ?? 0;
    return ({ ifp, recorder }) => {
      const number = recorder.nextTransmit();
      const m = chainWithShape(Buffer.concat([header, pattern(number, length)], length), lengths);
      Object.assign(m.m_pkthdr, packetHeader);
      m.onFree = () => recorder.transmitFreed(number);
      scheduler.curthread.cpu = cpu;
      recorder.returned(errnoName(if_transmit(ifp, m)));
    };
  },

  rx(fields) {
    const id = fields.required("queue", natural);
    const arrival = {
      len: fields.required("len", unsigned(16)),
      flags: fields.optional("flags", flagNames(RX_FLAG_NAMES)) ?? [],
      hash: fields.optional("hash", unsigned(32)) ?? 0,
      csum: fields.optional("csum", unsigned(16)) ?? 0,
      packetType: fields.optional("packet_type", unsigned(16)) ?? 0,
    };
    const pick = fields.optional("pick", natural) ?? 0;
    const bufferId = fields.optional("buf_id", unsigned(16));
    return (rig) => {
      const queue = rig.card.model.resources.rxQueue(id);
      queue.complete(arrival, bufferId ?? queue.fill(pick, pattern(rig.receives++, arrival.len)));
    };
  },

  tx_done(fields) {
    const id = fields.required("queue", natural);
    const count = fields.required("count", natural);
    const pick = fields.optional("pick", natural) ?? 0;
    return ({ card }) => {
      for (let i = 0; i < count; i++) card.model.resources.txQueue(id).completePacket(pick);
    };
  },

  tx_fetched(fields) {
    const id = fields.required("queue", natural);
    return ({ card }) => card.model.resources.txQueue(id).reportFetched();
  },

  tx_completion(fields) {
    const id = fields.required("queue", natural);
    const type = fields.required("type", unsigned(3));
    const value = fields.required("value", unsigned(16));
    return ({ card }) => card.model.resources.txQueue(id).writeCompletion(type, value);
  },

  irq(fields) {
    const vector = fields.required("vector", natural);
    return ({ card, recorder }) => {
      const source = card.slot.vectors.at(vector);
      if (!source?.handler) unplayable(`vector ${vector} has no filter`);
      recorder.returned(nameOf(source.runFilter(), { FILTER_HANDLED, FILTER_STRAY }));
    };
  },

  status(fields) {
    const value = fields.required("value", unsigned(32));
    return ({ card }) => void (card.model.status = value);
  },

  linger(fields) {
    const reads = fields.required("reads", natural);
    return ({ card }) => void (card.model.lingerAtRelease = reads);
  },

  admin(fields) {
    const name = fields.required("opcode", json.oneOf(COMMAND_NAMES));
    const status = fields.required("status", json.matching(/^(hang|(0x)?[\da-f]{1,8})$/, '32 bits in hex, or "hang"'));
    const answer = status === "hang" ? status : parseInt(status, 16);
    const skip = fields.optional("skip", natural) ?? 0;
    return ({ card }) => void card.model.rules.push({ name, answer, skip });
  },

  fail(fields) {
    const call = fields.required("call", json.oneOf(FALLIBLE_CALLS));
    const skip = fields.optional("skip", natural) ?? 0;
    const count = fields.optional("count", natural) ?? 1;
    const error = fields.optional("error", errno) ?? ENOMEM;
    return () => {
      let calls = 0;
      nonnull(failPoints.get(call) ?? null).rule = () => (++calls > skip && calls <= skip + count ? error : 0);
    };
  },

  stack(fields) {
    const hold = fields.optional("hold", json.truth);
    const lro = fields.optional("lro", json.oneOf(["take", "refuse"]));
    return ({ stack }) => {
      stack.hold = hold ?? stack.hold;
      stack.lro = lro ?? stack.lro;
    };
  },

  release(fields) {
    const count = fields.required("count", natural);
    const pick = fields.optional("pick", natural) ?? 0;
    return ({ stack }) => {
      for (let i = 0; i < count; i++) stack.release(pick);
    };
  },
};

function readAdvance(fields: json.Fields): Action {
  const seconds = fields.required("seconds", natural);
  return { kind: "advance", work: 1 + seconds, play: () => scheduler.advance(seconds * NS_PER_SECOND) };
}

function readRepeat(fields: json.Fields, depth: number): Action {
  if (depth === DEEPEST_REPEAT) throw new json.Refusal(`repeats nest more than ${DEEPEST_REPEAT} deep`);
  const times = fields.required("times", natural);
  const actions = fields.required("steps", json.listOf(json.objectOf((inner) => readAction(inner, depth + 1))));
  return {
    kind: "repeat",
    work: times * actions.reduce((sum, { work }) => sum + work, 1),
    async play(rig) {
      for (let i = 0; i < times; i++) for (const action of actions) await action.play(rig);
    },
  };
}

const stepKind = json.oneOf([...Object.keys(CALLS), "advance", "repeat"]);

/** Takes `do` and the fields of that kind of step. */
export function readAction(fields: json.Fields, depth = 0): Action {
  const kind = fields.required("do", stepKind);
  if (kind === "advance") return readAdvance(fields);
  if (kind === "repeat") return readRepeat(fields, depth);
  const call = CALLS[kind](fields);
  return {
    kind,
    work: 1,
    async play(rig) {
      await scheduler.run(kind, () => call(rig));
      await scheduler.settle();
    },
  };
}
