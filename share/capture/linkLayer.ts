/** Gives an Ethernet header to frames that were captured without one. */

import { be16dec, be16enc, copyBytes } from "../../sys/libkern/bytes";
import { LINKTYPE_ETHERNET } from "./formats";
import { CaptureError } from "./record";

const ETHER_ADDR_LEN = 6;
const ETHER_HDR_LEN = 14;
const ETHERMTU = 1500;
const ETHERTYPE_IP = 0x0800;
const ETHERTYPE_IPV6 = 0x86dd;
const ETHERTYPE_MIN = 0x0600;
/** IEEE 802's local experimental type, for a payload that has no type on Ethernet. */
const ETHERTYPE_EXPERIMENTAL = 0x88b5;

/** Locally administered addresses, where the capture has none. */
const DEFAULT_SOURCE = Uint8Array.of(2, 0, 0, 0, 0, 1);
const DEFAULT_DESTINATION = Uint8Array.of(2, 0, 0, 0, 0, 2);

const AF_INET = 2;
/** Linux; Windows; NetBSD and OpenBSD; Solaris; FreeBSD and DragonFly; macOS. */
const AF_INET6_VALUES = [10, 23, 24, 26, 28, 30];

const LINUX_SLL_BROADCAST = 1;
const LINUX_SLL_P_802_3 = 1;
const LINUX_SLL_P_802_2 = 4;

export interface LinkLayer {
  readonly headerLength: number;
  /** Sets the type in `frame`, and any address that the link's header, at `header` in `bytes`, reveals. */
  translate(bytes: Uint8Array, header: number, frame: Uint8Array): void;
}

/** Sets the type, and for a packet to an IP multicast group the group's Ethernet address. */
function setType(frame: Uint8Array, type: number): void {
  be16enc(frame, 12, type);
  if (type === ETHERTYPE_IP && frame.length >= ETHER_HDR_LEN + 20 && frame[ETHER_HDR_LEN + 16] >> 4 === 0xe) {
    be16enc(frame, 0, 0x0100);
    be16enc(frame, 2, 0x5e00 | (frame[ETHER_HDR_LEN + 17] & 0x7f));
    copyBytes(frame, ETHER_HDR_LEN + 18, frame, 4, 2);
  } else if (type === ETHERTYPE_IPV6 && frame.length >= ETHER_HDR_LEN + 40 && frame[ETHER_HDR_LEN + 24] === 0xff) {
    be16enc(frame, 0, 0x3333);
    copyBytes(frame, ETHER_HDR_LEN + 36, frame, 2, 4);
  }
}

const loopback: LinkLayer = {
  headerLength: 4,
  translate(bytes, header, frame) {
    // The family is in the capturing host's byte order, which need not be the file's. It fits in one byte.
    const family = bytes[header] | bytes[header + 3];
    if (family === AF_INET) setType(frame, ETHERTYPE_IP);
    else setType(frame, AF_INET6_VALUES.includes(family) ? ETHERTYPE_IPV6 : ETHERTYPE_EXPERIMENTAL);
  },
};

const rawIp: LinkLayer = {
  headerLength: 0,
  translate(_bytes, _header, frame) {
    const version = frame.length > ETHER_HDR_LEN ? frame[ETHER_HDR_LEN] >> 4 : 0;
    setType(frame, version === 4 ? ETHERTYPE_IP : version === 6 ? ETHERTYPE_IPV6 : ETHERTYPE_EXPERIMENTAL);
  },
};

/** The arguments after the first are offsets in the header; for the last two, of the field's low byte. */
function cooked(headerLength: number, protocol: number, address: number, packetType: number, halen: number): LinkLayer {
  return {
    headerLength,
    translate(bytes, header, frame) {
      if (bytes[header + halen] === ETHER_ADDR_LEN) copyBytes(bytes, header + address, frame, 6, ETHER_ADDR_LEN);
      if (bytes[header + packetType] === LINUX_SLL_BROADCAST) frame.fill(0xff, 0, ETHER_ADDR_LEN);
      const type = be16dec(bytes, header + protocol);
      const payloadLength = frame.length - ETHER_HDR_LEN;
      const hasLengthField = (type === LINUX_SLL_P_802_2 || type === LINUX_SLL_P_802_3) && payloadLength <= ETHERMTU;
      setType(frame, hasLengthField ? payloadLength : type >= ETHERTYPE_MIN ? type : ETHERTYPE_EXPERIMENTAL);
    },
  };
}

const linkLayers = new Map<number, LinkLayer>([
  [0, loopback],
  [108, loopback],
  // 12 and 14 are DLT_RAW as systems number it themselves, which old files hold.
  [12, rawIp],
  [14, rawIp],
  [101, rawIp],
  [228, rawIp],
  [229, rawIp],
  [113, cooked(16, 14, 6, 1, 5)],
  [276, cooked(20, 0, 12, 10, 11)],
]);

// prettier-ignore
const OTHER_LINK_NAMES: Readonly<Partial<Record<number, string>>> = {
  6: "Token Ring", 7: "ARCNET", 8: "SLIP", 9: "PPP", 10: "FDDI", 50: "PPP in HDLC framing", 51: "PPPoE",
  100: "ATM", 104: "Cisco HDLC", 105: "802.11 Wi-Fi", 106: "Linux IP over ATM", 107: "Frame Relay", 109: "IPsec enc",
  117: "pflog", 119: "802.11 Wi-Fi with a Prism header", 123: "SunATM", 127: "802.11 Wi-Fi with radiotap",
  140: "SS7 MTP2", 143: "DOCSIS", 163: "802.11 Wi-Fi with an AVS header", 178: "Juniper Ethernet", 186: "FreeBSD USB",
  187: "Bluetooth HCI", 189: "Linux USB", 192: "Per-Packet Information", 195: "802.15.4", 197: "Endace ERF",
  201: "Bluetooth HCI", 204: "PPP with direction", 215: "802.15.4", 220: "Linux USB", 224: "Fibre Channel",
  226: "Solaris ipnet", 227: "SocketCAN", 230: "802.15.4", 231: "D-Bus", 239: "Linux NFLOG", 242: "IP over InfiniBand",
  246: "pfsync", 247: "InfiniBand", 249: "USBPcap", 251: "Bluetooth LE", 252: "Wireshark exported PDUs",
  253: "Linux netlink", 254: "Bluetooth monitor", 256: "Bluetooth LE", 258: "Apple PKTAP", 271: "vsock",
  274: "Ethernet mPackets", 283: "802.15.4",
};

/** Null for Ethernet, which needs no translation. Throws for a link whose frames cannot be made Ethernet. */
export function linkLayerOf(linkType: number, context = ""): LinkLayer | null {
  if (linkType === LINKTYPE_ETHERNET) return null;
  const link = linkLayers.get(linkType);
  if (link !== undefined) return link;
  const name = OTHER_LINK_NAMES[linkType] ?? (linkType >= 147 && linkType <= 162 ? "private use" : "unknown");
  throw new CaptureError(
    `${context}link type ${linkType} (${name}) is not supported; Ethernet, Linux cooked, loopback and raw IP are`,
  );
}

const SLAB_BYTES = 2 ** 16;

/** Carves its frames from slabs, because a buffer for each would cost more than all the rest of reading. */
export class EthernetFramer {
  private slab = new ArrayBuffer(0);
  private used = 0;

  /** A packet that ends inside its link header has no payload, so it becomes an empty frame. */
  frame(link: LinkLayer, bytes: Uint8Array, offset: number, length: number): Uint8Array {
    const payloadLength = length - link.headerLength;
    if (payloadLength < 0) return this.allocate(0);
    const frame = this.allocate(ETHER_HDR_LEN + payloadLength);
    for (let i = 0; i < ETHER_ADDR_LEN; i++) {
      frame[i] = DEFAULT_DESTINATION[i];
      frame[ETHER_ADDR_LEN + i] = DEFAULT_SOURCE[i];
    }
    copyBytes(bytes, offset + link.headerLength, frame, ETHER_HDR_LEN, payloadLength);
    link.translate(bytes, offset, frame);
    return frame;
  }

  private allocate(length: number): Uint8Array {
    if (this.used + length > this.slab.byteLength) {
      this.slab = new ArrayBuffer(Math.max(length, SLAB_BYTES));
      this.used = 0;
    }
    this.used += length;
    return new Uint8Array(this.slab, this.used - length, length);
  }
}
