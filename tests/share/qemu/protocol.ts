/** QEMU's side of the proxy protocol, written apart from the bridge's. */

function message(command: number, ...words: number[]) {
  const bytes = Buffer.alloc(16 + 4 * words.length);
  [command, 0, 4 * words.length, 0, ...words].forEach((word, i) => bytes.writeUInt32LE(word >>> 0, 4 * i));
  return bytes;
}

const split = (value: number) => [value % 2 ** 32, Math.floor(value / 2 ** 32)];

export const ANSWER_BYTES = 24;
export const BARS = [0xfe000000, 0xfe001000, 0xfe002000];

export const syncMemory = (...regions: [address: number, size: number, offset: number][]) =>
  message(0, ...[0, 1, 2].flatMap((field) => [0, 1, 2, 3, 4, 5, 6, 7].flatMap((i) => split(regions[i]?.[field] ?? 0))));
export const configWrite = (offset: number, value: number, width = 4) => message(2, offset, value, width);
export const configRead = (offset: number, width = 4) => message(3, offset, 0, width);
export const barWrite = (address: number, value: number, width = 4) =>
  message(4, ...split(address), ...split(value), width, 1);
export const barRead = (address: number, width = 4) => message(5, ...split(address), 0, 0, width, 1);
export const setIrqfd = () => message(6);
export const deviceReset = () => message(7);
export const unknownCommand = () => message(99);

/** What firmware does: it places the BARs, and turns on memory decoding and bus mastering. */
export const enable = () => [...BARS.map((address, bar) => configWrite(0x10 + 4 * bar, address)), configWrite(4, 6, 2)];
