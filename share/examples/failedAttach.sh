# Fail one kernel call during attach. The shutdown at the end would report anything that leaked.
set -e
sysctl debug.fail_point.bus_setup_intr='2*off->1*return(12)'
kldload if_gve
dmesg | grep -B 1 'attach returned'

devctl attach pci0:0:4:0
ifconfig gve0
