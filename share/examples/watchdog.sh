# The device loses a completion. The driver first kicks the queue, and then resets the device.
set -e
ifconfig gve0 inet 10.128.0.2/20
dmesg -c >/dev/null

gvnic fault set tx-lose-completion
gvnic flows -t -c 1
sleep 120
dmesg | grep 'timed out'
sysctl dev.gve.0.main_stats.reset_cnt
ping -c 1 10.128.0.1
