LAB_PACKAGES := ethtool iproute2 iputils-ping kea-dhcp6-server nftables socat
TEST_PACKAGES += $(LAB_PACKAGES) dnsmasq-base tshark

.PHONY: lab

# make lab LAB='-mode map-t -dialect draft-04 -mesh'
lab: build
	@scripts/need-packages $(LAB_PACKAGES) tcpdump
	@go build -o .tools/lab ./test/lab/play
	@$(if $(filter 0,$(shell id -u)),,sudo) .tools/lab -bin $(CURDIR)/bin $(LAB)

.PHONY: bench-ce

# make bench-ce BENCH_CE='-line 2500mbit -streams 4'
bench-ce: build
	@scripts/need-packages ethtool iproute2 nftables
	@go test -c -o .tools/bench-ce ./bench/ce
	@$(if $(filter 0,$(shell id -u)),,sudo env "PATH=$$PATH") .tools/bench-ce -test.bench . -test.benchtime 1x $(BENCH_CE)
