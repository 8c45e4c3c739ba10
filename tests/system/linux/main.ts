/** make test-linux: Linux's own gve driver on our device. Arguments, if any, pick tests by their titles. */

import Mocha from "mocha";
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { TapDevice } from "../../../share/tap/tapDevice";
import { debianGuestArguments } from "../../../share/qemu/debianGuest";
import { checkQemu } from "../../../share/qemu/qemuProcess";
import { Namespace, uniqueName } from "../netns";

const say = (text: string) => console.error(`test-linux: ${text}`);

function checkHost() {
  checkQemu("qemu-system-x86_64");
  if (process.getuid?.() !== 0) throw new Error("network namespaces need root");
  try {
    execFileSync("ip", ["-V"]);
  } catch {
    throw new Error("cannot run ip: install iproute2");
  }
  new Namespace().delete();
  new TapDevice(uniqueName()).close();
  // Here, because apt cannot work inside the tests' namespaces.
  debianGuestArguments(say);
}

try {
  checkHost();
} catch (error) {
  say(error instanceof Error ? error.message : String(error));
  process.exit(2);
}

// So that the namespaces and guests go too.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => process.exit(1));

const mocha = new Mocha({ reporter: "spec", timeout: 600_000, slow: 600_000, fgrep: process.argv.slice(2).join(" ") });
mocha.addFile(join(__dirname, "formats.system.ts")).addFile(join(__dirname, "machines.system.ts"));
const runner = mocha.run((failures) => {
  const passes = runner.stats?.passes ?? 0;
  console.log(`${passes} passed, ${failures} failed`);
  process.exitCode = failures === 0 && passes > 0 ? 0 : 1;
});
