TEST_PACKAGES += bird2 ethtool iproute2 iputils-ping nftables socat traceroute

CHAOS_TIME ?= $(SOAK_TIME)
CHAOS_SEED ?= 0

.PHONY: bench-outage chaos

# Accidents at random, on two relays under traffic. Needs root.
chaos: build test-packages
	go test -tags soak -count 1 -timeout 0 -v -run Chaos ./test/network -duration $(CHAOS_TIME) -seed $(CHAOS_SEED)

# How long traffic is lost when a relay is drained, stopped or killed. Needs root.
bench-outage: build test-packages
	go test -run '^$$' -bench AnycastOutage -benchtime 5x ./test/network
