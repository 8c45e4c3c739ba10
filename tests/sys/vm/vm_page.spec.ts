import { expect } from "chai";
import { auditKernel } from "../../../sys/kern/kernel";
import {
  VM_ALLOC_WIRED,
  vm_page_alloc_noobj,
  vm_page_free,
  vm_page_unwire_noq,
  vm_page_wire,
  VPRC_WIRE_COUNT,
} from "../../../sys/vm/vm_page";
import { useKernel } from "../../support/kernel";
import { expectReport, panicIn } from "../../support/reports";

describe("vm_page_alloc(9) and vm_page_wire(9)", () => {
  useKernel({ recordPlaces: true });
  const foo_alloc = (req = 0) => vm_page_alloc_noobj(req);
  const foo_free = (page) => vm_page_free(page);

  it("counts wirings, and frees only a page that has none", () => {
    const page = foo_alloc(VM_ALLOC_WIRED);
    vm_page_wire(page);
    expect(VPRC_WIRE_COUNT(page.ref_count.value)).to.equal(2);
    expect(() => foo_free(page)).to.throw("freeing wired page");
    expect([vm_page_unwire_noq(page), vm_page_unwire_noq(page)]).to.deep.equal([false, true]);
    expect(() => vm_page_unwire_noq(page)).to.throw("is not wired");
    foo_free(page);
  });

  it("reports a leak, a double free and a use after free", async () => {
    const page = foo_alloc();
    expectReport(auditKernel().join(), 'leak: 1 of type "page"', "foo_alloc");
    foo_free(page);
    expect(() => foo_free(page)).to.throw("was freed by");
    const foo_flip = () => vm_page_wire(page);
    expectReport(await panicIn(foo_flip), "vm_page_wire: page 0x", "foo_flip", "was freed by", "foo_free");
  });
});
