VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo unknown)
LDFLAGS := -X mapbr/internal/tool/cli.version=$(VERSION)

LINT_VERSION := v2.15.0
LINT := .tools/golangci-lint-$(LINT_VERSION)

BUILD_PACKAGES := gcc libc6-dev pkg-config libdpdk-dev
TEST_PACKAGES :=

# DPDK 23.11 and later put this flag in their pkg-config file.
export CGO_CFLAGS_ALLOW := -mrtm

.PHONY: build demo test vet lint clean build-packages test-packages

build: build-packages
	go build -ldflags '$(LDFLAGS)' -o bin/ ./cmd/mapbr
	CGO_ENABLED=0 go build -ldflags '$(LDFLAGS)' -o bin/ $(filter-out ./cmd/mapbr,$(wildcard ./cmd/*))
	@scripts/licences bin/mapbr bin/brctl bin/mapce >bin/.licences$$$$ && mv bin/.licences$$$$ bin/licences.txt

demo: build
	@bin/mapbr demo

# One package at a time: tests that start a relay need the CPUs to themselves.
test: build test-packages
	go test -count=1 -p 1 ./...
	go test -race ./mgmt/... ./internal/worker/ring/...

vet: build-packages
	go vet -tags soak,vm ./...

lint: build-packages $(LINT)
	$(LINT) run

$(LINT):
	GOBIN=$(CURDIR)/.tools go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)
	mv .tools/golangci-lint $@

clean:
	rm -rf bin dist .tools

build-packages:
	@scripts/need-packages $(BUILD_PACKAGES)

test-packages:
	@scripts/need-packages $(TEST_PACKAGES)

include $(wildcard mk/*.mk)
