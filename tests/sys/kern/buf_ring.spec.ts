import { expect } from "chai";
import fc from "fast-check";
import {
  buf_ring_advance_sc,
  buf_ring_alloc,
  buf_ring_count,
  buf_ring_dequeue_sc,
  buf_ring_empty,
  buf_ring_enqueue,
  buf_ring_free,
  buf_ring_peek,
  buf_ring_putback_sc,
} from "../../../sys/kern/buf_ring";
import { auditKernel } from "../../../sys/kern/kernel";
import { M_DEVBUF, M_WAITOK } from "../../../sys/kern/malloc";
import { mtx, MTX_DEF, mtx_init } from "../../../sys/kern/mutex";
import { ENOBUFS } from "../../../sys/libkern/errno";
import { useKernel } from "../../support/kernel";
import { holds } from "../../support/property";
import { expectReport, panicIn } from "../../support/reports";

describe("buf_ring(9)", () => {
  useKernel({ recordPlaces: true });
  const foo_attach = (count = 4, lock = null) => buf_ring_alloc(count, M_DEVBUF, M_WAITOK, lock);
  const foo_detach = (br) => buf_ring_free(br, M_DEVBUF);

  it("is a queue that holds one less than its size", () => {
    const steps = fc.array(fc.constantFrom("put", "put", "put", "take", "advance", "swap"), {
      minLength: 30,
      maxLength: 60,
    });
    holds(
      steps,
      (script) => {
        const [br, model] = [foo_attach(4), []];
        script.forEach((step, i) => {
          if (step === "put") expect(buf_ring_enqueue(br, i)).to.equal(model.length < 3 && model.push(i) ? 0 : ENOBUFS);
          if (step === "take") expect(buf_ring_dequeue_sc(br)).to.equal(model.shift() ?? null);
          if (step === "advance") (buf_ring_advance_sc(br), model.shift());
          if (step === "swap" && model.length > 0) buf_ring_putback_sc(br, (model[0] = i));
          expect(buf_ring_peek(br)).to.equal(model[0] ?? null);
          expect([buf_ring_count(br), buf_ring_empty(br)]).to.eql([model.length, model.length === 0]);
        });
        foo_detach(br);
      },
      30,
    );
  });

  it("refuses a size that is no power of two", () => {
    expect(() => foo_attach(12)).to.throw("power of 2, not 12");
  });

  it("reports a leak", () => {
    const br = foo_attach();
    expectReport(auditKernel().join(), 'leak: 1 of type "buf_ring"', "foo_attach");
    foo_detach(br);
  });

  it("reports a double free and a use after free", async () => {
    const br = foo_attach();
    foo_detach(br);
    expect(() => foo_detach(br)).to.throw("double free of a buf_ring");
    const foo_transmit = () => buf_ring_enqueue(br, 1);
    expectReport(await panicIn(foo_transmit), "use of a freed buf_ring", "foo_detach", "foo_transmit");
  });

  it("reports a put-back with nothing peeked", async () => {
    expectReport(await panicIn(() => buf_ring_putback_sc(foo_attach(), 1)), "the buf_ring is empty");
  });

  it("reports a consumer that does not hold the lock", async () => {
    const lock = new mtx();
    mtx_init(lock, "tx0", null, MTX_DEF);
    const foo_xmit = () => buf_ring_peek(foo_attach(4, lock));
    expectReport(await panicIn(foo_xmit), 'buf_ring_peek: mutex "tx0" is not owned', "foo_xmit");
  });
});
