import { expect } from "chai";
import { join } from "node:path";
import { BUNDLED_TRACES, listTraces, playFile } from "../../../share/conformance/command";

describe("the port does what upstream did in", () => {
  for (const name of listTraces(BUNDLED_TRACES)) {
    it(name, async () => {
      const failure = await playFile(join(BUNDLED_TRACES, name));
      if (failure !== null) expect.fail(failure);
    });
  }
});
