import { expect } from "chai";
import { IFCAP_JUMBO_MTU } from "../../../sys/net/if";
import { claimOptions, Feature, loadedWithOptions, Option, option } from "./descriptor";
import { loaded } from "./vm";

const BOTH = Feature.MODIFY_RING | Feature.JUMBO_FRAMES;
const gqi = (features = BOTH) => option(Option.GQI_QPL, features);

const OPTIONS = [
  { name: "GQI QPL", id: Option.GQI_QPL, fields: [] },
  { name: "DQO RDA", id: Option.DQO_RDA, fields: [256, 256] },
  { name: "DQO QPL", id: Option.DQO_QPL, fields: [512, 512] },
  { name: "Modify Ring", id: Option.MODIFY_RING, fields: [2048, 2048, 512, 256] },
  { name: "Jumbo Frames", id: Option.JUMBO_FRAMES, fields: [8896, 0] },
];

/** Whether the option has had its effect. */
function isInUse(vm, name: string) {
  if (vm.ifp === null) return false;
  if (name === "Modify Ring") return vm.priv.modify_ringsize_enabled;
  if (name === "Jumbo Frames") return vm.priv.max_mtu === 8896;
  return vm.machine.sysctl("hw.gve.queue_format") === name;
}

describe("the device's options", () => {
  for (const { name, id, fields } of OPTIONS) {
    describe(name, () => {
      const length = 4 + 2 * fields.length;
      const format = name.endsWith(" RDA") || name.endsWith(" QPL") ? [] : [gqi()];

      it("is taken, with a remark, if it is longer than the driver knows", async () => {
        const vm = await loadedWithOptions([option(id, BOTH, ...fields, 0, 0), ...format]);
        expect(vm.log()).to.include(`gve0: Length of ${name} option larger than expected.`);
        expect(isInUse(vm, name)).to.equal(true);
      });

      it("is left out if it is too short", async () => {
        const short = option(id).subarray(0, 8).fill(0, 2, 4);
        const vm = await loadedWithOptions([short, ...format]);
        expect(vm.log()).to.include(
          `${name} option error:\nExpected: length=${length}, feature_mask=0.\nActual: length=0, feature_mask=0.\n`,
        );
        expect(isInUse(vm, name)).to.equal(false);
      });

      it("is left out if it requires a feature that the driver lacks", async () => {
        const vm = await loadedWithOptions([option(id, BOTH, ...fields).fill(0x1f, 7, 8), ...format]);
        expect(vm.log()).to.include(`Actual: length=${length}, feature_mask=1f.\n`);
        expect(isInUse(vm, name)).to.equal(false);
      });
    });
  }

  it("give DQO QPL before GQI QPL, whatever their order", async () => {
    const vm = await loadedWithOptions([option(Option.DQO_QPL, 0, 512, 512), gqi()]);
    expect(vm.device.inspect().format).to.equal("dqo-qpl");
  });

  it("enable no feature that the chosen format does not name", async () => {
    const vm = await loadedWithOptions([gqi(0), ...OPTIONS.slice(3).map(({ id, fields }) => option(id, 0, ...fields))]);
    expect([isInUse(vm, "Modify Ring"), isInUse(vm, "Jumbo Frames")]).to.deep.equal([false, false]);
    expect(vm.ifp.if_capabilities & IFCAP_JUMBO_MTU).to.equal(0);
  });

  it("enable no feature that has no option of its own", async () => {
    const vm = await loadedWithOptions([gqi()]);
    expect([isInUse(vm, "Modify Ring"), isInUse(vm, "Jumbo Frames")]).to.deep.equal([false, false]);
  });

  it("set the limits of each ring's size", async () => {
    const vm = await loadedWithOptions([gqi(), option(Option.MODIFY_RING, 0, 2048, 1024, 1024, 512)]);
    vm.log();
    for (const ring of ["rx", "tx"]) for (const size of [1, 4096]) await vm.set(`${ring}_ring_size`, size);
    expect(vm.log().match(/\d+$/gm)).to.deep.equal(["1024", "2048", "512", "1024"]);
  });

  for (const [title, minima] of [
    ["has none", []],
    ["has lower ones", [64, 64]],
    ["is longer than it knows", [1024, 1024, 0, 0]],
  ] as const) {
    it(`leave the driver its own least ring sizes if MODIFY_RING ${title}`, async () => {
      const vm = await loadedWithOptions([gqi(), option(Option.MODIFY_RING, 0, 2048, 2048, ...minima)]);
      vm.log();
      for (const ring of ["rx", "tx"]) await vm.set(`${ring}_ring_size`, 1);
      expect(vm.log().match(/\d+$/gm)).to.deep.equal(["512", "256"]);
    });
  }

  it("fail the attach if the last one's body runs past the descriptor's end", async () => {
    const vm = await loaded("gqi-qpl", { faults: { "describe-option-overrun": {} } });
    expect(vm.log()).to.include("options exceed device descriptor's total length.\n").and.include("returned 22");
  });

  it("fail the attach if there are fewer than the descriptor says", async () => {
    const vm = await loadedWithOptions([gqi()], {}, claimOptions(2));
    expect(vm.log()).to.include("options exceed device descriptor's total length.\n").and.include("returned 22");
  });

  it("may end with one that has no body", async () => {
    const vm = await loadedWithOptions([gqi(), option(0x99).subarray(0, 8).fill(0, 2, 4)]);
    expect(vm.log()).to.include("Unrecognized device option 0x99 not enabled.\n");
    expect(vm.ifp).not.to.equal(null);
  });
});
