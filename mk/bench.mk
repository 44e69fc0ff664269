# dpdk-dev has testpmd.
BENCH_PACKAGES := dpdk-dev
TEST_PACKAGES += $(BENCH_PACKAGES) python3

.PHONY: bench bench-build bench-docs

# BENCH holds names and flags, as in: make bench BENCH='map-e --starts 15'
bench: bench-build
	@scripts/need-packages $(BENCH_PACKAGES)
	bin/mapbr-bench run --out dist/bench $(BENCH)

bench-build: build
	CGO_ENABLED=0 go build -ldflags '$(LDFLAGS)' -o bin/mapbr-bench ./bench
	go build -ldflags '$(LDFLAGS)' -o bin/mapbr-bench-worker ./bench/worker

# Publishes the last run, unless it lacks rows that the page has.
bench-docs: bench-build
	bin/mapbr-bench docs --keep-rows dist/bench/performance.json docs
