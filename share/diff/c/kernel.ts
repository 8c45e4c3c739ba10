/** What the C takes from the kernel's headers, for amd64. Kept apart from the shim, so that it checks the shim too. */

export const KERNEL_CONSTANTS: ReadonlyMap<string, bigint> = new Map(
  Object.entries({
    __FreeBSD_version: 1501501n,
    INET: 1n,
    INET6: 1n,
    CACHE_LINE_SIZE: 64n,
    PAGE_SHIFT: 12n,
    PAGE_SIZE: 4096n,
    MCLBYTES: 2048n,
    MJUMPAGESIZE: 4096n,
    MJUM9BYTES: 9216n,
    ETHER_ADDR_LEN: 6n,
    ETHER_HDR_LEN: 14n,
    ETHERMTU: 1500n,
    IP_MAXPACKET: 65535n,
  }),
);

export const POINTER_BYTES = 8;

const INTEGERS: readonly [RegExp, number][] = [
  [/^(bool|u_char|((un)?signed )?char|u?int8_t)$/, 1],
  [/^(u_short|(unsigned )?short|u?int16_t|__[bl]e16)$/, 2],
  [/^(u_int|unsigned|(unsigned )?int|u?int32_t|__[bl]e32)$/, 4],
  [/^(u_long|(unsigned )?long( long)?|u?int64_t|__[bl]e64|size_t|bus_(addr|size)_t|vm_(offset|paddr)_t)$/, 8],
  [/^counter_u64_t$/, POINTER_BYTES],
];

export function integerBytes(type: string): number | undefined {
  return INTEGERS.find(([pattern]) => pattern.test(type))?.[1];
}
