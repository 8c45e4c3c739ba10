/** What crossed the wire, and what did not. A reset clears none of it. */

export class RxDrops {
  "link-down" = 0;
  "no-queue" = 0;
  runt = 0;
  oversize = 0;
  "no-buffers" = 0;
  "bad-checksum" = 0;
  /** The driver posted a buffer outside its pages, and got it back with the error flag. */
  "bad-buffer" = 0;
  /** A violation stopped the queue. */
  "queue-stopped" = 0;
}
export type RxDropReason = keyof RxDrops;

class TxDrops {
  "link-down" = 0;
  runt = 0;
  oversize = 0;
  /** The packet broke a rule. */
  violation = 0;
}
export type TxDropReason = keyof TxDrops;

/** Every frame from the wire ends in `frames` or in `drops`, once any merge that holds it is over. */
class RxCounters {
  frames = 0;
  bytes = 0;
  readonly drops = new RxDrops();
  /** Frames that RSC made out of several. */
  rscFrames = 0;
  /** Segments that RSC appended to an earlier one. */
  rscMerges = 0;
}

/** `frames` and `bytes` count what reached the wire, after TSO. */
class TxCounters {
  frames = 0;
  bytes = 0;
  readonly drops = new TxDrops();
  tsoPackets = 0;
  tsoSegments = 0;
}

export class GvnicCounters {
  readonly rx = new RxCounters();
  readonly tx = new TxCounters();
  interrupts = 0;
  adminCommands = 0;
  resets = 0;
  violations = 0;
}
