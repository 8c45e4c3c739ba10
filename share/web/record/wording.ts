/** Small pieces of the page's text. */

import { counted } from "../../../sys/libkern/printf";

/** Such as "slot 3", "slots 3–5", or for scattered ones "7 slots". */
export function slotsText(slots: readonly number[]): string {
  const [first, last] = [slots[0], slots[slots.length - 1]];
  if (slots.length === 1) return `slot ${first}`;
  return last - first === slots.length - 1 ? `slots ${first}–${last}` : counted(slots.length, "slot");
}
