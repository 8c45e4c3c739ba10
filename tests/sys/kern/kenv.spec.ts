import { expect } from "chai";
import { getenv_quad, kern_getenv, kern_setenv, kern_unsetenv, kernelEnvironment } from "../../../sys/kern/kenv";
import { ref } from "../../../sys/libkern/cIdioms";
import { useKernel } from "../../support/kernel";

describe("the kernel environment", () => {
  useKernel();

  function asNumber(text: string) {
    const data = ref(0);
    kern_setenv("n", text);
    return getenv_quad("n", data) ? data.value : null;
  }

  it("sets, lists and unsets", () => {
    expect([kern_setenv("a", "1"), kern_setenv("b", ""), kern_setenv("c", "x".repeat(129))]).to.deep.equal([0, 0, -1]);
    expect([...kernelEnvironment.keys()]).to.deep.equal(["a", "b"]);
    expect([kern_unsetenv("a"), kern_unsetenv("a")]).to.deep.equal([0, -1]);
    expect([kern_getenv("a"), kern_getenv("b")]).to.deep.equal([null, ""]);
  });

  it("reads numbers as strtoq does, with a size suffix", () => {
    expect(["0", "12", "-3", "0x1F", "017", "2k", "1M"].map(asNumber)).to.deep.equal([
      0,
      12,
      -3,
      31,
      15,
      2048,
      2 ** 20,
    ]);
  });

  it("takes nothing else for a number", () => {
    for (const text of ["", "YES", "true", "08", "1kb", "1.5"]) expect(asNumber(text), text).to.equal(null);
  });
});
