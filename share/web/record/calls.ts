/** Finds, from a JavaScript stack, where in the port's source an event comes from. */

export interface Place {
  /** Such as "gve_tx.ts". */
  readonly file: string;
  readonly line: number;
}

export interface Call extends Place {
  readonly name: string;
}

/** Deep enough to reach the port from a device that works inside a register write. */
const STACK_FRAMES = 60;

/** A file's top-level functions, in order. */
export function functionsOf(file: string, text: string): Call[] {
  return text.split("\n").flatMap((source, i) => {
    const name = /^(?:export )?(?:async )?function (\w+)/.exec(source)?.[1];
    return name === undefined ? [] : [{ file, line: i + 1, name }];
  });
}

export class CallFinder {
  /** Most events share their stack with many others. */
  private readonly known = new Map<string, readonly Call[]>();

  /** `placeOf` reads one line of a stack, and gives null unless it lies in the port. */
  constructor(
    private readonly functions: readonly Call[],
    private readonly placeOf: (frame: string) => Place | null,
  ) {}

  /** The port's functions that are running, innermost first. */
  running(): readonly Call[] {
    const usual = Error.stackTraceLimit;
    Error.stackTraceLimit = STACK_FRAMES;
    const stack = new Error().stack ?? "";
    Error.stackTraceLimit = usual;

    const calls = this.known.get(stack) ?? stack.split("\n").flatMap((frame) => this.callAt(frame));
    this.known.set(stack, calls);
    return calls;
  }

  /** The start of a function that is about to be called, if it is the port's. */
  entryOf(name: string): Call[] {
    return this.functions.filter((call) => call.name === name);
  }

  private callAt(frame: string): Call[] {
    const place = this.placeOf(frame);
    const within = place && this.functions.findLast(({ file, line }) => file === place.file && line <= place.line);
    return within ? [{ ...within, line: place.line }] : [];
  }
}

/** The call to show first: the one that made a decision, not the accessor that it went through. */
export function tellingCall(calls: readonly Call[]): Call | undefined {
  return calls.find(({ name }) => !/_bar_|^gve_dma_sync/.test(name)) ?? calls.at(0);
}
