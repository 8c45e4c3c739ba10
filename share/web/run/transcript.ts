/** What the console shows: commands, their output and the kernel's messages. Only the newest are kept. */

export const MAX_TRANSCRIPT = 100_000;

export interface Passage {
  readonly source: "command" | "stdout" | "stderr" | "kernel";
  text: string;
}

export class Transcript {
  readonly passages: Passage[] = [];
  private length = 0;

  add(source: Passage["source"], text: string): void {
    const { passages } = this;
    const last = passages.at(-1);
    if (last?.source === source) last.text += text;
    else passages.push({ source, text });

    // Trimming copies text, so it waits until there is a fair amount to drop.
    if ((this.length += text.length) <= MAX_TRANSCRIPT) return;
    for (let excess; (excess = this.length - MAX_TRANSCRIPT / 2) > 0;) {
      const [first] = passages;
      this.length -= Math.min(excess, first.text.length);
      if (first.text.length > excess) first.text = first.text.slice(excess);
      else passages.shift();
    }
  }
}
