TEST_PACKAGES += bird2 ethtool iproute2 iputils-ping nftables socat traceroute
