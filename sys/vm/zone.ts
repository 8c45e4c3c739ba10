/** Buffers of one size, carved from pages and kept for reuse, as by uma(9). */

import { Ledger } from "../libkern/ledger";
import { howmany, PAGE_SIZE } from "../libkern/param";
import { atBoot } from "../libkern/sysinit";
import { allocatePages } from "./memory";
import { OWNED_BY_DRIVER, OWNED_BY_NOBODY, setOwner } from "./ownership";
import type { vm_offset_t } from "./pmap";

const ITEMS_IN_A_SLAB = 32;

export class Zone {
  readonly ledger: Ledger;
  private cache: vm_offset_t[] = [];

  constructor(
    name: string,
    readonly size: number,
  ) {
    this.ledger = new Ledger(name);
    atBoot(() => (this.cache = []));
  }

  /** Items that are carved but not in use. */
  get cached(): number {
    return this.cache.length;
  }

  allocate(): vm_offset_t {
    const item = this.cache.pop() ?? this.grow();
    setOwner(item, this.size, OWNED_BY_DRIVER);
    this.ledger.acquire(item);
    return item;
  }

  free(item: vm_offset_t): void {
    this.ledger.release(item);
    setOwner(item, this.size, OWNED_BY_NOBODY);
    this.cache.push(item);
  }

  private grow(): vm_offset_t {
    const slab = allocatePages(howmany(ITEMS_IN_A_SLAB * this.size, PAGE_SIZE), false);
    for (let i = ITEMS_IN_A_SLAB - 1; i > 0; i--) this.cache.push(slab + i * this.size);
    return slab;
  }
}
