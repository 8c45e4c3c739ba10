/** The settings of the Internet protocols. */

import { ref } from "../libkern/cIdioms";

/** The host forwards nothing. What these change is that LRO stands aside, as it must on a router. */
export const ipforwarding = ref(0);
export const ip6_forwarding = ref(0);
/** How many flows each LRO structure holds. */
export const tcp_lro_entries = ref(8);
