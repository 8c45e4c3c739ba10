/** The queue formats that FreeBSD's driver has. The device also offers gqi-rda, for Linux. */
export const DRIVER_FORMATS = ["gqi-qpl", "dqo-rda", "dqo-qpl"] as const;
