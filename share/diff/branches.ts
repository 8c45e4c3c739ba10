/**
 * Where each test in a body leads: the calls that can come next if it holds, and if it does not. That is the same
 * however the statements nest, so an early return may stand for an `if` block, and yet an inverted condition shows.
 */

import { flatten, isZero, type Syntax } from "./syntax";

/** A point in the flow of control. The search for what comes next stops at one that has a name. */
interface Point {
  readonly name?: string;
  readonly next: Point[];
}

/** Where each jump goes. */
type Exits = Readonly<Record<"return" | "break" | "continue", Point>>;

function join(...next: Point[]): Point {
  return { next };
}

function namesAfter(start: Point): string {
  const reached = new Set([start]);
  for (const { name, next } of reached) if (name === undefined) next.forEach((point) => reached.add(point));
  return [...new Set([...reached].flatMap(({ name }) => name ?? []))].sort().join(" or ") || "nothing";
}

function isLogical(node: Syntax): boolean {
  return node.is === "operator" && (node.name === "&&" || node.name === "||");
}

/** The locals that carry the outcome of earlier tests. One side's may be the opposite of the other's. */
function flagsIn(body: Syntax): Set<string> {
  const names = flatten(body).flatMap((node) => {
    if (node.is !== "operator" || (node.name !== "declare" && node.name !== "=")) return [];
    const [target, value] = node.parts;
    const isOutcome = value.is === "number" ? Number(value.value) === 1 : isLogical(value);
    return isOutcome && target.is === "name" ? [target.name] : [];
  });
  return new Set(names);
}

/** Built backwards: each method is given what follows a node, and returns the node's entry. */
class Flow {
  readonly tests: (readonly [holds: Point, fails: Point])[] = [];
  private readonly labels = new Map<string, Point>();

  constructor(private readonly flags: ReadonlySet<string>) {}

  run(node: Syntax, next: Point, exits: Exits): Point {
    if (node.is === "label") {
      this.label(node).next.push(next);
      return next;
    }
    if (!("parts" in node)) return next;
    const inOrder = (last: Point): Point => node.parts.reduceRight((after, part) => this.run(part, after, exits), last);
    if (node.is === "call") return inOrder({ name: node.name, next: [] });
    if (node.is !== "operator") return inOrder(next);
    if (isLogical(node)) return this.test(node, next, next, exits);

    const [first, second, third] = node.parts;
    switch (node.name) {
      case "if":
      case "?:":
        return this.test(first, this.run(second, next, exits), this.run(third, next, exits), exits);
      case "while":
      case "do":
      case "for":
        return this.loop(node.name, node.parts, next, exits);
      case "switch":
        return this.run(first, this.cases(second, next, { ...exits, break: next }), exits);
      case "inline":
        return this.run(first, next, { ...exits, return: next });
      case "goto":
        return this.label(first);
      case "return":
      case "break":
      case "continue":
        return inOrder(exits[node.name]);
      default:
        return inOrder(next);
    }
  }

  private test(node: Syntax, holds: Point, fails: Point, exits: Exits): Point {
    if (node.is === "number") return isZero(node) ? fails : holds;
    if (node.is === "operator") {
      const [left, right] = node.parts;
      if (node.name === "!") return this.test(left, fails, holds, exits);
      if (node.name === "&&") return this.test(left, this.test(right, holds, fails, exits), fails, exits);
      if (node.name === "||") return this.test(left, holds, this.test(right, holds, fails, exits), exits);
    }
    const isFlag = node.is === "name" && this.flags.has(node.name);
    if (node.is !== "bound" && !isFlag) this.tests.push([holds, fails]);
    return this.run(node, join(holds, fails), exits);
  }

  private loop(kind: string, parts: readonly Syntax[], next: Point, exits: Exits): Point {
    const [condition, ...rest] = kind === "do" ? parts.toReversed() : parts;
    const top = join();
    const again = kind === "for" ? this.run(rest[0], top, exits) : top;
    const body = this.run(rest[rest.length - 1], again, { ...exits, break: next, continue: again });
    top.next.push(this.test(condition, body, next, exits));
    return kind === "do" ? body : top;
  }

  /** Each case is a test, and its statements fall through to the next one's. */
  private cases(block: Syntax, next: Point, exits: Exits): Point {
    const clauses = block.is === "group" ? block.parts : [block];
    const unmatched = join(next);
    let [entry, body] = [unmatched, next];
    for (const clause of clauses.toReversed()) {
      body = this.run(clause, body, exits);
      if (clause.is !== "operator") continue;
      if (clause.name === "default") unmatched.next[0] = body;
      else entry = this.test(clause.parts[0], body, entry, exits);
    }
    return entry;
  }

  private label(node: Syntax): Point {
    const name = node.is === "label" ? node.name : "";
    const point = this.labels.get(name) ?? join();
    this.labels.set(name, point);
    return point;
  }
}

/** A test after which the same can follow either way is left out. */
export function branchesOf(body: Syntax): string[] {
  const end: Point = { name: "return", next: [] };
  const flow = new Flow(flagsIn(body));
  flow.run(body, end, { return: end, break: end, continue: end });
  return flow.tests
    .map((ways) => ways.map(namesAfter))
    .flatMap(([holds, fails]) => (holds === fails ? [] : [`to ${holds}, else ${fails}`]));
}
