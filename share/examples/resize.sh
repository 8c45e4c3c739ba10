# Change the queues and rings of a running interface, with traffic before and after.
set -e
ifconfig gve0 up
gvnic flows -c 200

sysctl dev.gve.0.num_rx_queues=2 dev.gve.0.rx_ring_size=512
gvnic flows -c 200
sysctl dev.gve.0 | grep 'rxq[01].rx_packets'
gvnic rings | grep rxq
