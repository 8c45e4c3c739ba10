/** Says what a file that is no capture seems to be, and what to do about it. */

import { toHex } from "../../sys/libkern/bytes";

/** Enough to reach a tar header's magic. */
export const IDENTIFY_BYTES = 512;

const compressed = (tool: string): string =>
  `${tool}-compressed data; decompress it first (only gzip is read directly)`;
const archive = (kind: string): string => `${kind} archive; extract the capture first`;
const foreign = (kind: string): string => `${kind} capture; convert it with "editcap -F pcapng"`;

/** Each pattern is matched against the file's start in hexadecimal. */
const SIGNATURES: readonly (readonly [RegExp, string])[] = [
  [/^1f8b/, "gzip-compressed data; decompress it first (only one layer is read directly)"],
  [/^28b52ffd/, compressed("zstd")],
  [/^fd377a585a00/, compressed("xz")],
  [/^425a683[1-9]/, compressed("bzip2")],
  [/^04224d18/, compressed("lz4")],
  [/^504b0(304|506|708)/, archive("a zip")],
  [/^377abcaf271c/, archive("a 7-Zip")],
  [/^526172211a07/, archive("a RAR")],
  [/^.{514}7573746172/, archive("a tar")],
  [/^4d534346/, archive("a cabinet")],
  [/^736e6f6f70000000/, foreign("a snoop")],
  [/^(474d4255|52545353)/, foreign("a Microsoft Network Monitor")],
  [/^5452534e494646/, foreign("a Sniffer")],
  [/^58435000/, foreign("a NetXRay")],
  [/^7f766572/, foreign("an OmniPeek")],
  [/^69707472616365/, foreign("an AIX iptrace")],
  [/^6274736e6f6f7000/, "a Bluetooth btsnoop log"],
  [/^255044462d/, "a PDF document"],
  [/^89504e47/, "a PNG image"],
  [/^ffd8ff/, "a JPEG image"],
  [/^7f454c46/, "an ELF executable"],
  [/^(fffe|feff)/, `UTF-16 text; PowerShell's ">" turns a capture into that for good, so capture again with "-w FILE"`],
  [/^(efbbbf)?(efbfbd|0d0a0d0a....0000|0d0a0d0d0a)/, "binary data that was damaged by being saved or sent as text"],
  [/^(00)+$/, "blank: it starts with nothing but zeros"],
];

export function whyNoCapture(head: Uint8Array): string {
  if (head.length === 0) return "not a capture: it is empty";
  return `not a pcap or pcapng capture: it seems to be ${guess(head)}`;
}

function guess(head: Uint8Array): string {
  const hex = toHex(head);
  const known = SIGNATURES.find(([signature]) => signature.test(hex));
  if (known !== undefined) return known[1];
  const isText = head.every((byte) => byte >= 0x20 || (byte >= 0x09 && byte <= 0x0d) || byte === 0x1b);
  const text = new TextDecoder().decode(head, { stream: true });
  if (!isText || text === "") return `binary data that starts with ${toHex(head.subarray(0, 8), " ")}`;
  if (text.startsWith("version https://git-lfs")) return `a Git LFS pointer; fetch the file with "git lfs pull"`;
  if (/^\s*<(!doctype html|html)/i.test(text)) return "a web page, saved in place of the file that it links to";
  return `text; tcpdump saves a capture with "-w FILE", and text2pcap converts a hex dump`;
}
