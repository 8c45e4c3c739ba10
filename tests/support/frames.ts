/** Frames for tests: name only the fields that matter. `sys/netinet/frameBuilder.ts` lists them, with the defaults. */

export { buildArp as arp, buildPing as ping, buildTcp as tcp, buildUdp as udp } from "../../sys/netinet/frameBuilder";
