import { expect } from "chai";
import { NET_EPOCH_ASSERT, NET_EPOCH_ENTER, NET_EPOCH_EXIT } from "../../../sys/kern/epoch";
import { useKernel } from "../../support/kernel";
import { expectReport, panicIn } from "../../support/reports";

describe("epoch(9)", () => {
  useKernel();

  it("lasts until the outermost exit", () => {
    NET_EPOCH_ENTER();
    NET_EPOCH_ENTER();
    NET_EPOCH_EXIT();
    expect(NET_EPOCH_ASSERT).to.not.throw();
    NET_EPOCH_EXIT();
    expect(NET_EPOCH_ASSERT).to.throw("is not in the network epoch");
    expect(NET_EPOCH_EXIT).to.throw("is not in the network epoch");
  });

  it("reports a thread that returns inside it", async () => {
    expectReport(await panicIn(NET_EPOCH_ENTER), "driver returned inside the network epoch");
  });
});
