/** ICMP's echo messages. */

export const ICMP_ECHOREPLY = 0;
export const ICMP_ECHO = 8;
export const ICMP6_ECHO_REQUEST = 128;
export const ICMP6_ECHO_REPLY = 129;
export const ICMP_MINLEN = 8;

/** Where the fields lie, in both versions. */
export const icmpAt = { type: 0, code: 1, cksum: 2, id: 4, seq: 6 } as const;
