# Watch the admin commands that bring an interface up, then follow one frame out.
set -e
kldload if_gve
sysctl dev.gve.0.num_tx_queues=1 dev.gve.0.num_rx_queues=1
ifconfig gve0 down

gvnic trace admin &
ifconfig gve0 up
kill %1

gvnic trace doorbell frame interrupt &
gvnic flows -t -c 1
gvnic decode txq0 descriptors 0-1
