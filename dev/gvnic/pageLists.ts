/** Queue page lists: the only memory that a QPL queue's buffers may lie in. Their pages need not be adjacent. */

import { PAGE_SIZE } from "../../sys/libkern/param";

export interface PageSet {
  /** Whether a range of bus addresses lies wholly in these pages. */
  covers(address: number, length: number): boolean;
}

function everyPage(address: number, length: number, numbers: { has(pageNumber: number): boolean }): boolean {
  for (let page = Math.floor(address / PAGE_SIZE); page * PAGE_SIZE < address + length; page++) {
    if (!numbers.has(page)) return false;
  }
  return true;
}

function pageNumbers(lists: readonly PageList[]): Set<number> {
  const numbers = new Set<number>();
  for (const { pages } of lists) for (const page of pages) numbers.add(page / PAGE_SIZE);
  return numbers;
}

export class PageList implements PageSet {
  /** Made on first use, since only DQO with checks on needs it. */
  private numbers: Set<number> | null = null;

  constructor(
    readonly id: number,
    /** Bus addresses. */
    readonly pages: Float64Array,
  ) {}

  get byteLength(): number {
    return this.pages.length * PAGE_SIZE;
  }

  covers(address: number, length: number): boolean {
    return everyPage(address, length, (this.numbers ??= pageNumbers([this])));
  }
}

export class PageLists implements PageSet {
  private readonly lists = new Map<number, PageList>();
  private numbers: Set<number> | null = null;

  get pageCount(): number {
    return this.all().reduce((sum, { pages }) => sum + pages.length, 0);
  }

  all(): PageList[] {
    return [...this.lists.values()];
  }

  get(id: number): PageList | undefined {
    return this.lists.get(id);
  }

  add(list: PageList): void {
    this.lists.set(list.id, list);
    this.numbers = null;
  }

  remove(id: number): void {
    this.lists.delete(id);
    this.numbers = null;
  }

  clear(): void {
    this.lists.clear();
    this.numbers = null;
  }

  covers(address: number, length: number): boolean {
    return everyPage(address, length, (this.numbers ??= pageNumbers(this.all())));
  }
}
