# Attach the driver, ping the gateway, and see what that took.
# Run it with: gve sh --format dqo-rda share/examples/ping.sh
set -e
kldload if_gve
ifconfig gve0 inet 10.128.0.2/20 mtu 1460
tcpdump -n -i gve0 icmp 2>/dev/null &
ping -c 2 10.128.0.1
netstat -I gve0 -b
vmstat -i
