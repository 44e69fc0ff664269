TEST_PACKAGES += bird2 ethtool iproute2 iputils-ping nftables socat traceroute

.PHONY: bench-outage

# How long traffic is lost when a relay is drained, stopped or killed. Needs root.
bench-outage: build test-packages
	go test -run '^$$' -bench AnycastOutage -benchtime 5x ./test/network
