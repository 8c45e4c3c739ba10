/** The guest's network. As in Google's cloud, a MAC address ends in the IPv4 address. */

export const GUEST_ADDRESS = "10.128.0.2";
export const PEER_ADDRESS = "10.128.0.1";
export const PEER_MAC = "42:01:0a:80:00:01";
export const PREFIX_LENGTH = 24;
