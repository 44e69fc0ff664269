TEST_PACKAGES += ethtool iproute2 iputils-ping nftables
