/** One line of progress on standard error, on a terminal only. */

const INTERVAL_MS = 200;

export class Progress {
  private shownAt = performance.now();
  private visible = false;

  /** Cheap to call often: `describe` runs only when the line is due. */
  update(describe: () => string): void {
    if (!process.stderr.isTTY || performance.now() - this.shownAt < INTERVAL_MS) return;
    this.shownAt = performance.now();
    this.visible = true;
    process.stderr.write(`\r${describe().slice(0, (process.stderr.columns || 80) - 1)}\x1b[K`);
  }

  clear(): void {
    if (this.visible) process.stderr.write("\r\x1b[K");
    this.visible = false;
  }
}
