/** FreeBSD's error numbers. */

/** 0, or one of the numbers below. */
export type errno_t = number;

export const EPERM = 1;
export const ENOENT = 2;
export const EINTR = 4;
export const EIO = 5;
export const ENXIO = 6;
export const ENOMEM = 12;
export const EACCES = 13;
export const EBUSY = 16;
export const EEXIST = 17;
export const ENODEV = 19;
export const ENOTDIR = 20;
export const EISDIR = 21;
export const EINVAL = 22;
export const EFBIG = 27;
export const ENOSPC = 28;
export const EAGAIN = 35;
export const EINPROGRESS = 36;
export const EMSGSIZE = 40;
export const EOPNOTSUPP = 45;
export const EADDRNOTAVAIL = 49;
export const ENETDOWN = 50;
export const ENETUNREACH = 51;
export const ENOBUFS = 55;
export const ETIMEDOUT = 60;
export const EHOSTDOWN = 64;
export const EHOSTUNREACH = 65;
export const ENOTEMPTY = 66;
export const ENOTRECOVERABLE = 95;

const errors: readonly (readonly [errno_t, name: string, text: string])[] = [
  [EPERM, "EPERM", "Operation not permitted"],
  [ENOENT, "ENOENT", "No such file or directory"],
  [EINTR, "EINTR", "Interrupted system call"],
  [EIO, "EIO", "Input/output error"],
  [ENXIO, "ENXIO", "Device not configured"],
  [ENOMEM, "ENOMEM", "Cannot allocate memory"],
  [EACCES, "EACCES", "Permission denied"],
  [EBUSY, "EBUSY", "Device busy"],
  [EEXIST, "EEXIST", "File exists"],
  [ENODEV, "ENODEV", "Operation not supported by device"],
  [ENOTDIR, "ENOTDIR", "Not a directory"],
  [EISDIR, "EISDIR", "Is a directory"],
  [EINVAL, "EINVAL", "Invalid argument"],
  [EFBIG, "EFBIG", "File too large"],
  [ENOSPC, "ENOSPC", "No space left on device"],
  [EAGAIN, "EAGAIN", "Resource temporarily unavailable"],
  [EINPROGRESS, "EINPROGRESS", "Operation now in progress"],
  [EMSGSIZE, "EMSGSIZE", "Message too long"],
  [EOPNOTSUPP, "EOPNOTSUPP", "Operation not supported"],
  [EADDRNOTAVAIL, "EADDRNOTAVAIL", "Can't assign requested address"],
  [ENETDOWN, "ENETDOWN", "Network is down"],
  [ENETUNREACH, "ENETUNREACH", "Network is unreachable"],
  [ENOBUFS, "ENOBUFS", "No buffer space available"],
  [ETIMEDOUT, "ETIMEDOUT", "Operation timed out"],
  [EHOSTDOWN, "EHOSTDOWN", "Host is down"],
  [EHOSTUNREACH, "EHOSTUNREACH", "No route to host"],
  [ENOTEMPTY, "ENOTEMPTY", "Directory not empty"],
  [ENOTRECOVERABLE, "ENOTRECOVERABLE", "State not recoverable"],
];

export function strerror(error: errno_t): string {
  return errors.find(([number]) => number === error)?.[2] ?? `Unknown error: ${error}`;
}

/** Such as "ENOMEM". A number that has no name, 0 included, is given in decimal. */
export function errnoName(error: errno_t): string {
  return errors.find(([number]) => number === error)?.[1] ?? String(error);
}

export function errnoByName(name: string): errno_t | undefined {
  return errors.find((error) => error[1] === name)?.[0];
}
