PREFIX ?= /usr/local
bindir = $(DESTDIR)$(PREFIX)/bin
libdir = $(DESTDIR)$(PREFIX)/lib
datadir = $(DESTDIR)$(PREFIX)/share

NFPM_VERSION := v2.48.0
NFPM := .tools/nfpm-$(NFPM_VERSION)
GUEST := .tools/guest
QEMU := .tools/qemu
SOAK_TIME ?= 10m

TEST_PACKAGES += hostname man-db prometheus systemd wireshark-common

.PHONY: install install-files deb test-vm soak

install: build
	@$(MAKE) --no-print-directory install-files

# Needs no Go, so that root can install what a user has built.
install-files:
	install -D -t "$(bindir)" bin/mapbr bin/brctl bin/mapce
	ln -sf brctl "$(bindir)/mapbrctl"
	install -D -m 644 -t "$(datadir)/mapbr" $(wildcard deploy/*.toml deploy/*.conf deploy/*.json) deploy/alerts.yml
	install -D -m 644 -t "$(datadir)/doc/mapbr" $(wildcard docs/*.*)
	install -m 644 bin/licences.txt "$(datadir)/doc/mapbr/copyright"
	install -D -m 644 -t "$(libdir)/systemd/system" deploy/systemd/*.service
	sed -i 's|/usr/bin/map|$(PREFIX)/bin/map|' "$(libdir)/systemd/system/mapbr.service" "$(libdir)/systemd/system/mapce.service"
	install -D -m 644 deploy/systemd/sysusers.conf "$(libdir)/sysusers.d/mapbr.conf"
	install -D -m 644 deploy/systemd/udev.rules "$(libdir)/udev/rules.d/60-mapbr.rules"
	scripts/install-help "$(datadir)" "$(bindir)/mapbr" "$(bindir)/mapbrctl" "$(bindir)/mapce"

deb: build $(NFPM)
	@scripts/need-packages dpkg-dev
	rm -rf dist
	umask 022 && $(MAKE) --no-print-directory install-files DESTDIR=dist/root PREFIX=/usr
	deploy/debian/build $(NFPM) '$(VERSION)'
	rm -r dist/root

$(NFPM):
	GOBIN=$(CURDIR)/.tools go install github.com/goreleaser/nfpm/v2/cmd/nfpm@$(NFPM_VERSION)
	mv .tools/nfpm $@

# VM holds flags, as in: make test-vm VM='-only rss'
test-vm: deb $(GUEST) $(QEMU)
	CGO_ENABLED=0 go test -tags vm -count 1 -timeout 60m -v ./test/vm \
		-qemu $(abspath $(QEMU))/run -guest $(abspath $(GUEST)) -deb $(CURDIR)/dist/*.deb $(VM)

$(QEMU): test/vm/fetch-qemu
	@scripts/need-packages mmdebstrap
	test/vm/fetch-qemu $@

$(GUEST): test/vm/build-image
	@scripts/need-packages mmdebstrap e2fsprogs
	test/vm/build-image $@

soak: chaos build test-packages
	go test -tags soak -count 1 -timeout 0 -v ./test/soak -duration $(SOAK_TIME)
