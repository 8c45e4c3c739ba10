import { expect } from "chai";
import { ref } from "../../../sys/libkern/cIdioms";
import { format, snprintf, sprintf } from "../../../sys/libkern/printf";

describe("printf(9)", () => {
  const cases = [
    ["%d", 0xfffffff0, "-16"],
    ["%u", -1, "4294967295"],
    ["%ju", 2 ** 40, "1099511627776"],
    ["%hhx", 0x1ff, "ff"],
    ["%02X", 10, "0A"],
    ["%#x", 0, "0"],
    ["%#06x", 0xab, "0x00ab"],
    ["%05d", -42, "-0042"],
    ["%4d%%", 7, "   7%"],
    ["%-4s|", "a", "a   |"],
    ["%s", "%d $&", "%d $&"],
  ];
  for (const [fmt, value, text] of cases) {
    it(`prints ${value} with ${fmt} as "${text}"`, () => expect(format(fmt, [value])).to.equal(text));
  }

  it("panics unless the arguments match the format", () => {
    for (const [fmt, ...args] of [["%d"], ["%d", "a"], ["%s", 1], ["%d", 1, 2], ["%f", 1], ["100%"]]) {
      expect(() => format(fmt, args), fmt).to.throw("printf: ");
    }
  });

  it("cuts to the buffer in snprintf, and returns the whole length", () => {
    const [text, bytes] = [ref(""), new Uint8Array(5).fill(9)];
    expect([snprintf(text, 4, "gve%d", 10), text.value]).to.deep.equal([5, "gve"]);
    expect([snprintf(bytes, 4, "abcdef"), ...bytes]).to.deep.equal([6, 97, 98, 99, 0, 9]);
    expect([sprintf(text, "tx%d", 10), text.value]).to.deep.equal([4, "tx10"]);
  });
});
