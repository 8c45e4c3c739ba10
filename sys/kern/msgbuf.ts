/** The kernel's printf(9), and the message buffer that dmesg(8) reads. */

import { onComplaint } from "../libkern/checks";
import { ref } from "../libkern/cIdioms";
import { format, type PrintfArgument } from "../libkern/printf";
import { atBoot } from "../libkern/sysinit";

export const MSGBUF_SIZE = 96 * 1024;

/** False after every boot. */
export const bootverbose = ref(false);

let messages = "";
let listeners: ((text: string) => void)[] = [];

atBoot(() => {
  messages = "";
  listeners = [];
  bootverbose.value = false;
  onComplaint((complaint) => printf("%s\n", complaint));
});

export function printf(fmt: string, ...args: PrintfArgument[]): void {
  const text = format(fmt, args);
  messages += text;
  // Trimming copies the buffer, so it waits until there is as much to drop as to keep.
  if (messages.length > 2 * MSGBUF_SIZE) messages = messages.slice(-MSGBUF_SIZE);
  for (const listener of listeners) listener(text);
}

/** The newest messages. Once the buffer has wrapped, the line that was cut is left out. */
export function readMessages(): string {
  if (messages.length < MSGBUF_SIZE) return messages;
  const kept = messages.slice(-MSGBUF_SIZE);
  return kept.slice(kept.indexOf("\n") + 1);
}

export function clearMessages(): void {
  messages = "";
}

/** Hears the text of each printf, which need not be a whole line. Lasts until the next boot. */
export function onMessage(listener: (text: string) => void): void {
  listeners.push(listener);
}
