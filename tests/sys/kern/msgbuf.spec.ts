import { expect } from "chai";
import { clearMessages, MSGBUF_SIZE, onMessage, printf, readMessages } from "../../../sys/kern/msgbuf";
import { complain, takeComplaints } from "../../../sys/libkern/checks";
import { useKernel } from "../../support/kernel";

describe("the message buffer", () => {
  useKernel();

  it("keeps what is printed until it is cleared, and tells its listeners", () => {
    const heard: string[] = [];
    onMessage((text) => heard.push(text));
    printf("one ");
    printf("%s %d\n", "line", 2);
    expect([readMessages(), heard]).to.deep.equal(["one line 2\n", ["one ", "line 2\n"]]);
    clearMessages();
    expect(readMessages()).to.equal("");
  });

  it("drops the oldest lines, whole, when it is full", () => {
    for (let i = 0; i < 3000; i++) printf("%099d\n", i);
    const lines = readMessages().trimEnd().split("\n");
    expect(lines).to.have.length(Math.floor(MSGBUF_SIZE / 100));
    expect([lines[0].length, Number(lines.at(-1))]).to.deep.equal([99, 2999]);
  });

  it("shows complaints", () => {
    complain("100% wrong");
    expect([readMessages(), takeComplaints()]).to.deep.equal(["100% wrong\n", ["100% wrong"]]);
  });
});
