/** What passes between the main thread and a worker. */

export interface Setup {
  readonly specs: readonly string[];
  readonly mutantCount: number;
  /** A mutant in code that runs as its module loads. */
  readonly mutantAtLoad?: number;
}

export interface Order {
  /** Run these up to the first failure. With none given, survey all. */
  readonly titles?: readonly string[];
  readonly mutant?: number;
  /** A test that passes the mutant more often than this is in an endless loop. */
  readonly hitLimit?: number;
}

export interface TestRecord {
  readonly title: string;
  readonly file: string;
  /** In CPU seconds. */
  readonly cost: number;
  /** How often it passed each mutant's place. */
  readonly hits: Uint32Array;
}

export interface Outcome {
  readonly failed: readonly string[];
  // Of a survey only.
  readonly passed: readonly TestRecord[];
  readonly hitsAtLoad: Uint32Array;
}

/** Of the whole process, in which one thread works at a time. */
export function cpuSeconds(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1e6;
}
