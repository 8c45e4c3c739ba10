import { interruptSources } from "../../../sys/kern/interrupt";
import { NS_PER_SECOND, scheduler } from "../../../sys/kern/scheduler";
import { Flags } from "../getopt";
import { type Command, UsageError } from "../process";
import { formatTable } from "../table";

const COLUMNS = [
  { title: "interrupt", width: 19, left: true },
  { title: "total", width: 20 },
  { title: "rate", width: 10 },
];

export const vmstat: Command = {
  name: "vmstat",
  summary: "count each interrupt",
  usage: ["-i [-a]"],
  run({ args, stdout }) {
    const flags = new Flags(args, "ai").expectOperands(0);
    if (!flags.has("i")) throw new UsageError();
    // No real machine is asked within its first second.
    const uptime = Math.max(1, scheduler.now / NS_PER_SECOND);
    const sources = interruptSources().filter(({ count }) => count > 0 || flags.has("a"));
    const total = { name: "Total", count: sources.reduce((sum, { count }) => sum + count, 0) };
    stdout(
      formatTable(
        COLUMNS,
        [...sources, total].map(({ name, count }) => [name, count, Math.round(count / uptime)]),
      ),
    );
    return 0;
  },
};
