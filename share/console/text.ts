/** Reads a script or a configuration file, however it was saved. */

export const MAX_TEXT_BYTES = 4 * 2 ** 20;

/** A file that cannot be understood. The message starts with its name, and its line if one is to blame. */
export class ConfigError extends Error {
  override readonly name = "ConfigError";

  constructor(
    readonly file: string,
    readonly line: number | null,
    reason: string,
  ) {
    super(`${file}${line === null ? "" : `:${line}`}: ${reason}`);
  }
}

/** What Windows-1252 has at 0x91 and on, where Latin-1 has controls. */
const WINDOWS_PUNCTUATION = "‘’“”•–—";
const BYTES_TO_SNIFF = 256;
// eslint-disable-next-line no-control-regex -- text copied from a terminal's log has its escapes
const INVISIBLE = /[\u200b-\u200f\u2060\ufeff]|\x1b\[[\d;]*[mK]/g;

/** Line by line, so that a legacy byte in one comment spoils no other line. */
function decodeBytewise(bytes: Uint8Array): string {
  const utf8 = new TextDecoder();
  const lines: string[] = [];
  for (let start = 0; start < bytes.length;) {
    const line = bytes.subarray(start, (start = bytes.indexOf(0x0a, start) + 1 || bytes.length));
    const text = utf8.decode(line);
    const legacy = (byte: number): string => WINDOWS_PUNCTUATION[byte - 0x91] ?? String.fromCharCode(byte);
    lines.push(text.includes("\ufffd") ? Array.from(line, legacy).join("").replace(/^ï»¿/, "") : text);
  }
  return lines.join("");
}

function decodeBytes(bytes: Uint8Array): string {
  // Without a byte-order mark, UTF-16 shows by the zero that goes with each ASCII character.
  const head = bytes.subarray(0, BYTES_TO_SNIFF);
  const isZeroAt = (parity: number): boolean =>
    head.filter((byte, i) => byte === 0 && i % 2 === parity).length > head.length / 4;
  if ((bytes[0] === 0xff && bytes[1] === 0xfe) || isZeroAt(1)) return new TextDecoder("utf-16le").decode(bytes);
  if ((bytes[0] === 0xfe && bytes[1] === 0xff) || isZeroAt(0)) return new TextDecoder("utf-16be").decode(bytes);
  return decodeBytewise(bytes);
}

/** Gives lines that end in "\n", without invisible characters, colour codes or the end mark of DOS. */
export function normaliseText(text: string): string {
  const visible = text.replace(INVISIBLE, "").replace(/\r\r?\n|\r/g, "\n");
  return visible.trimEnd().endsWith("\x1a") ? visible.trimEnd().slice(0, -1) : visible;
}

export function decodeText(file: string, contents: string | Uint8Array): string {
  if (contents.length > MAX_TEXT_BYTES)
    throw new ConfigError(file, null, `larger than ${MAX_TEXT_BYTES / 2 ** 20} MiB`);
  const text = typeof contents === "string" ? contents : decodeBytes(contents);
  if (text.includes("\0")) {
    const line = text.slice(0, text.indexOf("\0")).split("\n").length;
    throw new ConfigError(file, line, "a NUL byte: this is not text in UTF-8, UTF-16 or an 8-bit code page");
  }
  return normaliseText(text);
}

/** Part of a user's line, fit for a one-line message. */
export function excerpt(text: string): string {
  const line = text
    .trim()
    .split("\n", 1)[0]
    .replace(/\p{Cc}/gu, " ");
  return line.length > 60 ? `${line.slice(0, 60)}...` : line;
}

/** Each opening quote, straight or as a word processor curls it, and what may close it. */
export const CLOSING_QUOTES: Readonly<Partial<Record<string, string>>> = {
  "'": "'",
  '"': '"',
  "‘": "’'",
  "’": "’'",
  "“": '”"',
  "”": '”"',
  "„": "“”",
};
