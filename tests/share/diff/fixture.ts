/** A toy driver in C and in TypeScript, pinned in a scratch checkout. */

import { expect } from "chai";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { runCommand } from "../../../share/diff/command";

const FILES = {
  "c/gve.h": String.raw`#ifndef _TOY_H_
#define _TOY_H_
#include <sys/param.h>

#define BIT(n) (1UL << (n))
#define TOY_SLOTS (PAGE_SIZE / sizeof(struct toy_desc))
#define TOY_READY BIT(31)
#define TOY_LIMIT 12
#define TOY_FULL_FMT "ring %d " \
    "is full\n"

enum toy_state { TOY_IDLE, TOY_BUSY = 4, TOY_DONE };

struct toy_desc {
	__be32 addr;
	__be16 len;
	uint8_t kind:3;
	uint8_t last:1;
	uint8_t spare:4;
	union {
		uint8_t tag;
		uint8_t bytes[1];
	};
} __packed;
_Static_assert(sizeof(struct toy_desc) == 8, "toy: bad size");

struct toy_softc {
	device_t dev;
	struct toy_desc *desc;
	int used;
	SLIST_HEAD(, toy_buf) spares;
	struct {
		int head;
	} dqo;
};

static inline bool
toy_is_idle(struct toy_softc *sc)
{
	return (sc->used == 0);
}
#endif
`,
  "c/gve_main.c": String.raw`#include "gve.h"

static MALLOC_DEFINE(M_TOY, "toy", "toy memory");
static SYSCTL_NODE(_hw, OID_AUTO, toy, CTLFLAG_RD, 0, "Toy settings");
static int toy_post(struct toy_softc *sc, int len);

/* Posts one buffer. */
static int
toy_post(struct toy_softc *sc, int len)
{
	int err = 0;

	toy_lock(sc);
	if (__predict_false(TOY_LIMIT < sc->used)) {
		device_printf(sc->dev, TOY_FULL_FMT, 7);
		err = ENOBUFS;
		goto out;
	}
	sc->desc->len = htobe16((uint16_t)len);
#if __FreeBSD_version >= 1400000
	toy_sync(sc);
#else
	toy_old_sync(sc);
#endif
	toy_kick(sc);
out:
	toy_unlock(sc);
	return (err);
}

void toy_kick(struct toy_softc *sc) {
	bus_write_4(sc->dev, 0, htobe32(TOY_READY));
	device_printf(sc->dev, "%s: kicked\n", __func__);
}

void
toy_sysctl(struct sysctl_ctx_list *ctx, struct sysctl_oid_list *child, struct toy_softc *sc)
{
	struct sysctl_oid *node;

	node = SYSCTL_ADD_NODE(ctx, child, OID_AUTO, "ring", CTLFLAG_RD, NULL, "The ring");
	SYSCTL_ADD_U32(ctx, SYSCTL_CHILDREN(node), OID_AUTO, "used", CTLFLAG_RD, &sc->used, 0, "Slots in use");
}
`,
  "port/dev/gve/gve.ts": String.raw`import { sizeof } from "../../sys/libkern/cIdioms";
import { PAGE_SIZE } from "../../sys/libkern/param";
import { array, at, defineStruct } from "../../sys/libkern/struct";

export function BIT(n: number): number {
  return (1 << n) >>> 0;
}

export const toy_desc = defineStruct(8, {
  addr: "be32",
  len: "be16",
  kind: "u8:3",
  last: "flag",
  spare: "u8:4",
  tag: "u8",
  bytes: at(7, array("u8", 1)),
});

export const TOY_SLOTS = PAGE_SIZE / sizeof(toy_desc);
export const TOY_READY = BIT(31);
export const TOY_LIMIT = 12;
export const TOY_FULL_FMT = "ring %d is full\n";
export const TOY_IDLE = 0;
export const TOY_BUSY = 4;
export const TOY_DONE = 5;

class ToyDqo {
  head = 0;
}

export class toy_softc {
  dev = null;
  desc = toy_desc.create();
  used = 0;
  spares = [];
  dqo = new ToyDqo();
  ourScratch = 0;
}

export function toy_is_idle(sc: toy_softc): boolean {
  return !sc.used;
}
`,
  "port/dev/gve/gve_main.ts": String.raw`import { fieldRef, u16 } from "../../sys/libkern/cIdioms";
import { TOY_FULL_FMT, TOY_LIMIT, TOY_READY, type toy_softc } from "./gve";

const M_TOY = MALLOC_DEFINE("toy", "toy memory");
export const staticSysctls = [SYSCTL_NODE("hw", OID_AUTO, "toy", CTLFLAG_RD, null, "Toy settings")];

function toy_post(sc: toy_softc, len: number): number {
  let err = 0;
  toy_lock(sc);
  out: {
    if (TOY_LIMIT < sc.used) {
      device_printf(sc.dev, TOY_FULL_FMT, 7);
      err = ENOBUFS;
      break out;
    }
    sc.desc.len = u16(len);
    toy_sync(sc);
    toy_kick(sc);
  }
  toy_unlock(sc);
  return err;
}

export function toy_kick(sc: toy_softc): void {
  bus_write_4(sc.dev, 0, htobe32(TOY_READY));
  device_printf(sc.dev, "%s: kicked\n", "toy_kick");
}

export function toy_sysctl(ctx, child, sc: toy_softc): void {
  const node = SYSCTL_ADD_NODE(ctx, child, OID_AUTO, "ring", CTLFLAG_RD, null, "The ring");
  SYSCTL_ADD_U32(ctx, SYSCTL_CHILDREN(node), OID_AUTO, "used", CTLFLAG_RD, fieldRef(sc, "used"), 0, "Slots in use");
}
`,
  "port/share/doc/deviations.md": "| Name | Upstream |\n| --- | --- |\n| `late-flush` | Leaves <b>stale</b> bytes |\n",
  "port/tests/dev/gve/toy.spec.ts": 'it("flushes first, DEVIATION(late-flush)", () => {});\n',
};

export const [C_HEADER, C_MAIN, TS_HEADER, TS_MAIN, DOC, TEST] = Object.keys(FILES);

export class Toy {
  root = "";

  path(name: string): string {
    return path.join(this.root, name);
  }

  read(name: string): string {
    return fs.readFileSync(this.path(name), "utf8");
  }

  write(name: string, content: string | Uint8Array): void {
    fs.mkdirSync(path.dirname(this.path(name)), { recursive: true });
    fs.writeFileSync(this.path(name), content);
  }

  edit(name: string, from: string, to: string): void {
    expect(this.read(name)).to.include(from);
    this.write(
      name,
      this.read(name).replace(from, () => to),
    );
  }

  /** Compares the port with the pin, unless the arguments say otherwise. */
  run(...args: string[]) {
    return runCommand(["--port", this.path("port"), ...args]);
  }

  runOnTree(...args: string[]) {
    return this.run("--upstream", this.path("c"), ...args);
  }
}

/** A fresh toy for each test. */
export function useToy(): Toy {
  const toy = new Toy();
  const makeFolder = () => fs.mkdtempSync(path.join(os.tmpdir(), "gve-diff-"));
  let pinned: string;
  before(async () => {
    toy.root = pinned = makeFolder();
    for (const [name, text] of Object.entries(FILES)) toy.write(name, text);
    expect(await toy.runOnTree("--pin", "--origin", "toys", "--commit", "abc123")).to.include({ status: 0 });
    expect(await toy.run("--covers")).to.include({ status: 0 });
  });
  after(() => fs.rmSync(pinned, { recursive: true }));
  beforeEach(() => fs.cpSync(pinned, (toy.root = makeFolder()), { recursive: true }));
  afterEach(() => fs.rmSync(toy.root, { recursive: true }));
  return toy;
}

/** One section of a report: the lines under each item's heading, by "kind name". */
export function sectionOf(report: string, title: string): Record<string, string[]> {
  const section = report.split("\n\n").find((text) => text.startsWith(title)) ?? "";
  const items = section.matchAll(/^ {4}(\S.*?) {2}.*((?:\n {6}.*)*)/gm);
  return Object.fromEntries([...items].map(([, name, lines]) => [name, lines.split("\n      ").slice(1)]));
}
