/** The singly linked lists of queue(3). An element's link has a fixed name, where C passes the name to each macro. */

import { panic } from "./panic";

interface SlistEntry<T> {
  slist_entry: T | null;
}

export class SLIST_HEAD<T extends SlistEntry<T>> {
  slh_first: T | null = null;
}

export function SLIST_INIT<T extends SlistEntry<T>>(head: SLIST_HEAD<T>): void {
  head.slh_first = null;
}

export function SLIST_FIRST<T extends SlistEntry<T>>(head: SLIST_HEAD<T>): T | null {
  return head.slh_first;
}

export function SLIST_INSERT_HEAD<T extends SlistEntry<T>>(head: SLIST_HEAD<T>, elm: T): void {
  elm.slist_entry = head.slh_first;
  head.slh_first = elm;
}

export function SLIST_REMOVE_HEAD<T extends SlistEntry<T>>(head: SLIST_HEAD<T>): void {
  if (head.slh_first === null) panic("SLIST_REMOVE_HEAD: page fault: the list is empty");
  head.slh_first = head.slh_first.slist_entry;
}

interface StailqEntry<T> {
  stailq_entry: T | null;
}

export class STAILQ_HEAD<T extends StailqEntry<T>> {
  stqh_first: T | null = null;
  last: T | null = null;
}

export function STAILQ_INIT<T extends StailqEntry<T>>(head: STAILQ_HEAD<T>): void {
  head.stqh_first = head.last = null;
}

export function STAILQ_FIRST<T extends StailqEntry<T>>(head: STAILQ_HEAD<T>): T | null {
  return head.stqh_first;
}

export function STAILQ_INSERT_HEAD<T extends StailqEntry<T>>(head: STAILQ_HEAD<T>, elm: T): void {
  elm.stailq_entry = head.stqh_first;
  head.stqh_first = elm;
  head.last ??= elm;
}

export function STAILQ_INSERT_TAIL<T extends StailqEntry<T>>(head: STAILQ_HEAD<T>, elm: T): void {
  elm.stailq_entry = null;
  if (head.last === null) head.stqh_first = elm;
  else head.last.stailq_entry = elm;
  head.last = elm;
}

export function STAILQ_REMOVE_HEAD<T extends StailqEntry<T>>(head: STAILQ_HEAD<T>): void {
  if (head.stqh_first === null) panic("STAILQ_REMOVE_HEAD: page fault: the queue is empty");
  head.stqh_first = head.stqh_first.stailq_entry;
  if (head.stqh_first === null) head.last = null;
}
