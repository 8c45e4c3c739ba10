/** Turns pcapng's 64-bit tick counts into time. */

export class TickClock {
  private readonly exactRate: bigint;
  private readonly rate: number;

  /** `resolution` is the if_tsresol option: a tick is 10^-n seconds, or 2^-n if the top bit is set. */
  constructor(
    resolution: number,
    private readonly offsetSeconds: number,
  ) {
    this.exactRate = (resolution & 0x80 ? 2n : 10n) ** BigInt(resolution & 0x7f);
    this.rate = Number(this.exactRate);
  }

  convert(high: number, low: number, time: { seconds: number; nanoseconds: number }): void {
    const { rate, exactRate } = this;
    if (rate > 2 ** 32) {
      const ticks = (BigInt(high) << 32n) | BigInt(low);
      time.seconds = Number(ticks / exactRate) + this.offsetSeconds;
      time.nanoseconds = Number(((ticks % exactRate) * 1_000_000_000n) / exactRate);
      return;
    }
    // Long division in two steps keeps every value exact in a double, at a fraction of BigInt's cost.
    const upper = high * 0x10000 + (low >>> 16);
    const upperSeconds = Math.floor(upper / rate);
    const lower = (upper - upperSeconds * rate) * 0x10000 + (low & 0xffff);
    const lowerSeconds = Math.floor(lower / rate);
    time.seconds = upperSeconds * 0x10000 + lowerSeconds + this.offsetSeconds;
    time.nanoseconds = Math.floor((lower - lowerSeconds * rate) * (1e9 / rate));
  }
}
