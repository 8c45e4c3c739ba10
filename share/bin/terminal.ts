/** The console at a terminal: the prompt, history, completion, Ctrl-C and Ctrl-D. */

import { createInterface } from "node:readline";
import { setImmediate, setTimeout } from "node:timers/promises";
import { isatty } from "node:tty";
import type { RunOptions, Shell } from "../console/shell";

const PROMPT = "root@gve:~ # ";
const CONTINUATION_PROMPT = "> ";
const HISTORY_LINES = 1000;

export function runOptions(signal: AbortSignal, interactive: boolean): RunOptions {
  return {
    stdout: (text) => void process.stdout.write(text),
    stderr: (text) => void process.stderr.write(text),
    signal,
    interactive,
    // The timer rejects only to say that Ctrl-C has cut it short.
    pause: (ms) => (ms < 1 ? setImmediate() : setTimeout(ms, undefined, { signal }).catch(() => {})),
  };
}

function completeLine(shell: Shell, line: string): [string[], string] {
  const [words, partial] = shell.complete(line);
  const isWhole = words.length === 1 && !words[0].includes(".");
  return [isWhole ? [`${words[0]} `] : words, partial];
}

/** Runs typed lines until `exit` or Ctrl-D, and gives the last status. */
export async function converse(shell: Shell): Promise<number> {
  const output = isatty(1) ? process.stdout : process.stderr;
  const editor = createInterface({
    input: process.stdin,
    output,
    historySize: HISTORY_LINES,
    completer: (line: string) => completeLine(shell, line),
  });
  /** Lines that were pasted, or typed ahead. */
  const waiting: string[] = [];
  let [unfinished, closed, status] = ["", false, 0];
  let running: AbortController | null = null;
  let wake = (): void => {};
  const prompt = (text: string): void => {
    editor.setPrompt(text);
    if (!closed) editor.prompt(true);
  };

  editor.on("line", (line) => {
    waiting.push(line);
    wake();
  });
  editor.on("close", () => {
    closed = true;
    wake();
  });
  editor.on("SIGINT", () => {
    waiting.length = 0;
    unfinished = "";
    const abandoned = editor.line;
    editor.write(null, { ctrl: true, name: "e" });
    editor.write(null, { ctrl: true, name: "u" });
    output.write(`${abandoned}^C\n`);
    running?.abort();
    wake();
  });
  // Once Ctrl-D has closed the editor, Ctrl-C comes as a signal.
  const interrupt = (): void => running?.abort();
  process.on("SIGINT", interrupt);

  output.write("A FreeBSD console on an emulated machine. Type help for the commands, and exit or Ctrl-D to leave.\n");
  try {
    while (!shell.exited && !(closed && waiting.length === 0)) {
      const line = waiting.shift();
      if (line === undefined) {
        prompt(unfinished === "" ? PROMPT : CONTINUATION_PROMPT);
        await new Promise<void>((resolve) => (wake = resolve));
      } else if (/^[^#]*(\\|\||&&)\s*$/.test(line)) {
        unfinished += `${line.trimEnd()}\n`;
      } else {
        const text = unfinished + line;
        unfinished = "";
        editor.setPrompt("");
        running = new AbortController();
        status = await shell.run(text, runOptions(running.signal, true));
        running = null;
      }
    }
    if (closed) output.write("\n");
    return status;
  } finally {
    process.off("SIGINT", interrupt);
    editor.close();
  }
}
