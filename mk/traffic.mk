FASTNETMON := .tools/fastnetmon/usr/sbin/fastnetmon

.PHONY: test-fastnetmon

# The example in docs/traffic.md, with the real FastNetMon. Needs root.
test-fastnetmon: build test-packages $(FASTNETMON)
	FASTNETMON=$(CURDIR)/$(FASTNETMON) go test -count 1 -v -run FastNetMon ./test

# The package is unpacked, because installing it starts a service that sends usage reports.
$(FASTNETMON):
	$(if $(filter 0,$(shell id -u)),,sudo) apt-get update -qq
	scripts/need-packages $$(apt-get install -s --no-install-recommends fastnetmon | awk '$$1 == "Inst" && $$2 != "fastnetmon" { print $$2 }')
	mkdir -p .tools/fastnetmon
	cd .tools/fastnetmon && apt-get download -qq fastnetmon && dpkg-deb -x fastnetmon_*.deb .
