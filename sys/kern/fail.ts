/**
 * fail(9): every fail point is a sysctl under debug.fail_point, set with terms such as `2%5*return(12)->0.1%return`.
 *
 * The points lie in calls that cannot sleep, in a kernel with no processes and a clock that stands still while code
 * runs. So `sleep`, `pause`, `yield`, `delay` and `[pid N]` are understood, but refused with EOPNOTSUPP.
 */

import { ref } from "../libkern/cIdioms";
import { EINVAL, ENOMEM, EOPNOTSUPP, type errno_t } from "../libkern/errno";
import { type FailPoint, failPoints, type FailRule } from "../libkern/failPoint";
import { panic } from "../libkern/panic";
import { Random } from "../libkern/random";
import { atBoot } from "../libkern/sysinit";
import { printf } from "./msgbuf";
import { scheduler } from "./scheduler";
import { sysctl_handle_string } from "./sysctl";
import { addOid, childrenOf, CTLFLAG_RW, CTLTYPE_NODE, CTLTYPE_STRING, type OidHandler } from "./sysctlTree";

/** Chances are in millionths, which is a percentage to four decimals. */
const PROB_MAX = 1_000_000;
const MAX_FAIL_POINT_BUF = 1023;
const INT_MAX = 2 ** 31 - 1;

const SUPPORTED = ["off", "return", "panic", "break", "print"];
const UNSUPPORTED = ["sleep", "pause", "yield", "delay"];
const TERM = /^((?:(?:\d+(?:\.\d+)?|\.\d+)%|0*[1-9]\d*\*)*)([a-z]+)(?:\((-?\d+)\))?(\[pid \d+\])?$/;

interface Term {
  readonly chance: number;
  /** How many more times it may fire. */
  count: number;
  readonly type: string;
  readonly argument: number;
}

function parseTerm(text: string): Term | errno_t {
  const match = TERM.exec(text);
  if (match === null) return EINVAL;
  const [, modifiers, type, argument = "0", pid] = match;
  if (!SUPPORTED.includes(type)) return UNSUPPORTED.includes(type) ? EOPNOTSUPP : EINVAL;
  if (pid !== undefined) return EOPNOTSUPP;

  const term = { chance: PROB_MAX, count: Infinity, type, argument: Number(argument) };
  for (const [, number, unit] of modifiers.matchAll(/([\d.]+)([%*])/g)) {
    if (Number(number) > INT_MAX) return EINVAL;
    if (unit === "*") term.count = Number(number);
    else term.chance = Math.min(Math.round((Number(number) * PROB_MAX) / 100), PROB_MAX);
  }
  return Math.abs(term.argument) > INT_MAX || (type === "return" && term.argument < 0) ? EINVAL : term;
}

function formatTerm({ chance, count, type, argument }: Term): string {
  const percent = chance < PROB_MAX ? `${chance / (PROB_MAX / 100)}%` : "";
  return `${percent}${count < Infinity ? `${count}*` : ""}${type}${argument === 0 ? "" : `(${argument})`}`;
}

function compile(terms: readonly Term[], random: Random): FailRule {
  return ({ name }, cannotFail) => {
    for (const term of terms) {
      if (term.count === 0 || (cannotFail && term.type === "return")) continue;
      if (term.chance < PROB_MAX && random.below(PROB_MAX) >= term.chance) continue;
      term.count--;
      switch (term.type) {
        case "return":
          return term.argument || ENOMEM;
        case "panic":
          return panic(`fail point ${name} panicking`);
        case "break":
          printf("fail point %s breaking to debugger\n", name);
          // eslint-disable-next-line no-debugger -- this is what the action is for, under `node inspect`
          debugger;
          break;
        case "print":
          printf("fail point %s executing\n", name);
          if (term.argument !== 0) continue;
      }
      break;
    }
    return 0;
  };
}

/** The terms behind each rule that was compiled here. */
const termsOf = new WeakMap<FailRule, readonly Term[]>();

/** A setting that is refused leaves the old one in force. */
function fail_point_set(point: FailPoint, setting: string): errno_t {
  const terms: Term[] = [];
  for (const text of setting.split("->")) {
    const term = parseTerm(text);
    if (typeof term === "number") return term;
    if (term.chance > 0) terms.push(term);
  }
  // With a generator of its own, a rule's draws do not depend on what else runs.
  point.rule = compile(terms, new Random(scheduler.random.below(2 ** 32), point.name));
  termsOf.set(point.rule, terms);
  return 0;
}

function fail_point_get({ rule }: FailPoint): string {
  const terms = rule === null ? [] : termsOf.get(rule);
  if (terms === undefined) return "(a program's rule)";
  const left = terms.filter(({ count }) => count > 0);
  return left.map(formatTerm).join("->") || "off";
}

atBoot(() => {
  addOid(null, childrenOf("debug"), "fail_point", CTLTYPE_NODE | CTLFLAG_RW, null, "N", "fail points");
  const list = childrenOf("debug.fail_point");
  // Backwards, because the newest is listed first.
  for (const point of [...failPoints.values()].sort((a, b) => (a.name < b.name ? 1 : -1))) {
    const handler: OidHandler = (oidp, req) => {
      const setting = ref(fail_point_get(point));
      const error = sysctl_handle_string(oidp, setting, MAX_FAIL_POINT_BUF + 1, req);
      return error !== 0 || req.newptr === null ? error : fail_point_set(point, setting.value);
    };
    addOid(null, list, point.name, CTLTYPE_STRING | CTLFLAG_RW, handler, "A", `Fail calls to ${point.name}`);
  }
});
