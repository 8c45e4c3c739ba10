/** ifmedia(9): the media that an interface supports, and the one in use. */

import { EINVAL, ENXIO, type errno_t } from "../libkern/errno";
import { Ledger } from "../libkern/ledger";
import { panic } from "../libkern/panic";
import { ifreq, SIOCGIFMEDIA, SIOCSIFMEDIA } from "./if";
import { type if_t, liveIfnet } from "./ifnet";

export const IFM_ETHER = 0x20;
export const IFM_AUTO = 0;
export const IFM_MANUAL = 1;
export const IFM_NONE = 2;
/** The subtype and the instance in a media word. */
export const IFM_TMASK = 0x1f;
export const IFM_IMASK = 0xf0000000;

export const IFM_AVALID = 0x1;
export const IFM_ACTIVE = 0x2;

export class ifmediareq extends ifreq {
  ifm_current = 0;
  ifm_mask = 0;
  ifm_status = 0;
  ifm_active = 0;
  /** Every supported media word. */
  ifm_ulist: number[] = [];
}

interface ifmedia_entry {
  readonly ifm_media: number;
  readonly ifm_data: number;
  readonly ifm_aux: object | null;
}

type ifm_change_cb_t = (ifp: if_t) => errno_t;
type ifm_stat_cb_t = (ifp: if_t, ifmr: ifmediareq) => Promise<void>;

export class ifmedia {
  /** Bits that do not count when words are compared. */
  ifm_mask = 0;
  ifm_media = 0;
  ifm_cur: ifmedia_entry | null = null;
  /** Newest first. */
  ifm_list: ifmedia_entry[] = [];
  ifm_change: ifm_change_cb_t | null = null;
  ifm_status: ifm_stat_cb_t | null = null;
}

const ledger = new Ledger("ifmedia entry");

export function ifmedia_init(ifm: ifmedia, mask: number, change: ifm_change_cb_t, status: ifm_stat_cb_t): void {
  ifm.ifm_list = [];
  ifm.ifm_cur = null;
  ifm.ifm_media = 0;
  ifm.ifm_mask = mask;
  ifm.ifm_change = change;
  ifm.ifm_status = status;
}

export function ifmedia_add(ifm: ifmedia, mword: number, data: number, aux: object | null): void {
  if (ifm.ifm_change === null) panic("ifmedia_add: the ifmedia is not initialised");
  const entry = { ifm_media: mword, ifm_data: data, ifm_aux: aux };
  ledger.acquire(entry);
  ifm.ifm_list.unshift(entry);
}

export function ifmedia_removeall(ifm: ifmedia): void {
  for (const entry of ifm.ifm_list.splice(0)) ledger.release(entry);
  ifm.ifm_cur = null;
}

function ifmedia_match(ifm: ifmedia, target: number): ifmedia_entry | null {
  return ifm.ifm_list.findLast((entry) => ((entry.ifm_media ^ target) & ~ifm.ifm_mask) === 0) ?? null;
}

/** Chooses the default media, without telling the driver. */
export function ifmedia_set(ifm: ifmedia, target: number): void {
  ifm.ifm_cur = ifmedia_match(ifm, target) ?? panic(`ifmedia_set: no match for 0x${target.toString(16)}`);
}

export async function ifmedia_ioctl(ifp: if_t | null, ifr: ifreq, ifm: ifmedia, cmd: number): Promise<errno_t> {
  ifp = liveIfnet(ifp, "ifmedia_ioctl");
  const { ifm_change, ifm_status, ifm_cur, ifm_media } = ifm;
  if (ifm_change === null || ifm_status === null) panic("ifmedia_ioctl: the ifmedia is not initialised");

  if (cmd === SIOCGIFMEDIA && ifr instanceof ifmediareq) {
    ifr.ifm_active = ifr.ifm_current = ifm_cur?.ifm_media ?? IFM_NONE;
    ifr.ifm_mask = ifm.ifm_mask;
    ifr.ifm_status = 0;
    await ifm_status(ifp, ifr);
    ifr.ifm_ulist = ifm.ifm_list.map((entry) => entry.ifm_media);
    return 0;
  }
  if (cmd !== SIOCSIFMEDIA) return EINVAL;

  const wanted = ifr.ifr_media;
  const match = ifmedia_match(ifm, wanted);
  if (match === null) return ENXIO;
  // Choosing autoselect again is a request to negotiate again.
  if ((wanted & IFM_TMASK) !== IFM_AUTO && wanted === ifm_media && match === ifm_cur) return 0;
  ifm.ifm_cur = match;
  ifm.ifm_media = wanted;
  const error = ifm_change(ifp);
  if (error !== 0) {
    ifm.ifm_cur = ifm_cur;
    ifm.ifm_media = ifm_media;
  }
  return error;
}
