/** make demo: runs the built gve as a user would, and shows each command as it is typed. */

import { spawnSync } from "node:child_process";
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { sampleCapture } from "../replay/sample";

const ROOT = join(__dirname, "../..");
const GVE = "dist/share/bin/gve.js";
const SAMPLE = "build/sample.pcap";

const STEPS: readonly { readonly title: string; readonly args: readonly string[] }[] = [
  {
    title: "Boot a machine, attach the driver to an emulated gVNIC, and ping the gateway on its wire.",
    args: [
      "sh",
      "-c",
      "kldload if_gve; ifconfig gve0 inet 10.128.0.2/24 up; dmesg; ifconfig gve0; ping -c 3 10.128.0.1",
    ],
  },
  {
    title: "Replay a sample capture in each queue format. One frame has a VLAN tag, and one is too long for the MTU.",
    args: ["replay", SAMPLE],
  },
  {
    title: "The same with offloads: TSO cuts up the long frame, and LRO merges a download.",
    args: ["replay", SAMPLE, "--offload"],
  },
];

/** Enough for the words above, which hold no quotes. */
function quoted(word: string): string {
  return word.includes(" ") ? `'${word}'` : word;
}

function main(): number {
  mkdirSync(dirname(join(ROOT, SAMPLE)), { recursive: true });
  writeFileSync(join(ROOT, SAMPLE), sampleCapture());

  for (const { title, args } of STEPS) {
    console.log(`\n# ${title}\n$ ${GVE} ${args.map(quoted).join(" ")}`);
    const { status } = spawnSync(process.execPath, [GVE, ...args], {
      cwd: ROOT,
      stdio: ["ignore", "inherit", "inherit"],
    });
    if (status !== 0) return status ?? 1;
  }
  console.log(`\n# Next, try a capture of your own, or the console:\n#   ${GVE} replay FILE\n#   ${GVE} sh`);
  return 0;
}

process.exitCode = main();
