/** What mutexes and sx locks share: a life from init to destroy, an owner, and the reports about both. */

import { callers, checks, here } from "../libkern/checks";
import { Ledger } from "../libkern/ledger";
import { panic } from "../libkern/panic";
import { scheduler } from "./scheduler";
import type { HeldLock, Thread } from "./thread";

const ledgers = { mutex: new Ledger("mutex"), sx: new Ledger("sx") };

export class lock_object implements HeldLock {
  name = "";
  lockClass = "";
  initialized = false;
  owner: Thread | null = null;
  /** Where the owner took it. */
  place = "";
  readonly sleepable: boolean;
  /** Where it was last initialised or destroyed. */
  private changedBy: string | null = null;

  constructor(private readonly kind: keyof typeof ledgers) {
    this.sleepable = kind === "sx";
  }

  init(call: string, name: string, lockClass: string): void {
    if (this.initialized) this.fail(call, "is already initialized", `initialized by ${this.changedBy}`);
    this.name = name;
    this.lockClass = lockClass;
    this.initialized = true;
    this.changedBy = here();
    ledgers[this.kind].acquire(this);
  }

  destroy(call: string): void {
    this.assertInitialized(call);
    if (this.owner !== null) this.fail(call, "is still held");
    this.initialized = false;
    this.changedBy = here();
    ledgers[this.kind].release(this);
  }

  /** The lock must be free. */
  take(): void {
    this.owner = scheduler.curthread;
    if (checks.enabled) this.addToHeld();
  }

  /** The running thread must own the lock. */
  drop(): void {
    this.owner = null;
    if (checks.enabled) this.removeFromHeld();
  }

  assertInitialized(call: string): void {
    if (!this.initialized) this.failUninitialized(call);
  }

  assertOwned(call: string): void {
    if (this.owner !== scheduler.curthread) this.failNotOwned(call);
  }

  assertNotOwned(call: string): void {
    this.assertInitialized(call);
    if (this.owner === scheduler.curthread) this.fail(call, "is owned by this thread");
  }

  /** Panics, naming the lock, the rule, the earlier place (by default, where it was taken) and the present one. */
  fail(call: string, rule: string, earlier = this.describeOwner()): never {
    return panic(`${call}: ${this.kind} "${this.name}" ${rule}\n  ${earlier}\n  now ${callers()}`);
  }

  private addToHeld(): void {
    this.place = here();
    scheduler.curthread.locks.push(this);
  }

  private removeFromHeld(): void {
    const { locks } = scheduler.curthread;
    if (locks[locks.length - 1] === this) locks.pop();
    else locks.splice(locks.indexOf(this), 1);
  }

  private describeOwner(): string {
    return this.owner === null ? "nobody holds it" : `taken by ${checks.enabled ? this.place : this.owner.name}`;
  }

  private failUninitialized(call: string): never {
    if (this.changedBy === null) panic(`${call}: the ${this.kind} was never initialized\n  now ${callers()}`);
    return this.fail(call, "is used after it was destroyed", `destroyed by ${this.changedBy}`);
  }

  private failNotOwned(call: string): never {
    this.assertInitialized(call);
    return this.fail(call, "is not owned by this thread");
  }
}
