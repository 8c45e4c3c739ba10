/** `make bench-tap`: iperf3 through gve tap, against the bare loop, in one run. */

import path from "node:path";
import { ADDRESS, GVE, Rig, Watched } from "./rig";

const SECONDS = 3;
const BARE_LOOP = [process.execPath, "-r", "ts-node/register/transpile-only", path.join(__dirname, "bareLoop.ts")];

async function gigabits(rig: Rig, reverse: boolean) {
  const server = new Watched(rig.wire, ["iperf3", "--server", "--one-off", "--forceflush", "--bind", ADDRESS.wire]);
  try {
    await server.sees(/listening/);
    const client = ["iperf3", "--client", ADDRESS.wire, "--json", "--omit", "1", "--time", String(SECONDS)];
    const report = JSON.parse(await rig.stack.run(reverse ? [...client, "--reverse"] : client));
    return report.end.sum_received.bits_per_second / 1e9;
  } finally {
    server.child.kill("SIGKILL");
    await server.closed;
  }
}

async function bothWays(command: string[], mtu: number) {
  const rig = new Rig(command);
  try {
    await rig.connect(mtu);
    return [await gigabits(rig, false), await gigabits(rig, true)];
  } finally {
    await rig.close();
  }
}

async function main() {
  console.log("| MTU | Through | Stack to wire | Wire to stack |\n| --- | --- | --- | --- |");
  for (const mtu of [1500, 8896]) {
    const bare = await bothWays(BARE_LOOP, mtu);
    console.log(`| ${mtu} | the bare loop | ${bare.map((rate) => `${rate.toFixed(2)} Gbit/s`).join(" | ")} |`);
    for (const format of ["gqi-qpl", "dqo-rda", "dqo-qpl"]) {
      const rates = await bothWays([process.execPath, GVE, "tap", "stack", "wire", "--format", format], mtu);
      const cells = rates.map((rate, way) => `${rate.toFixed(2)} Gbit/s, ${Math.round((100 * rate) / bare[way])}%`);
      console.log(`| ${mtu} | ${format} | ${cells.join(" | ")} |`);
    }
  }
}

main();
