LAB_PACKAGES := ethtool iproute2 iputils-ping kea-dhcp6-server nftables socat
TEST_PACKAGES += $(LAB_PACKAGES) dnsmasq-base tshark

.PHONY: lab

# make lab LAB='-mode map-t -dialect draft-04 -mesh'
lab: build
	@scripts/need-packages $(LAB_PACKAGES) tcpdump
	@go build -o .tools/lab ./test/lab/play
	@$(if $(filter 0,$(shell id -u)),,sudo) .tools/lab -bin $(CURDIR)/bin $(LAB)
