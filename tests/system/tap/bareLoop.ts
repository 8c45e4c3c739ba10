/** The benchmark's baseline: a loop that only copies frames between two TAPs, with no offloads. */

import { TAP_BUFFER_SIZE, TapDevice } from "../../../share/tap/tapDevice";

const buffer = new Uint8Array(TAP_BUFFER_SIZE);
const taps = [new TapDevice("stack"), new TapDevice("wire")];

for (const [from, to] of [taps, taps.toReversed()]) {
  from.onReadable(() => {
    for (let count = 0, length; count < 64 && (length = from.read(buffer)) > 0; count++) to.write(buffer, length);
  });
}
console.log("Ctrl-C stops");
