# dpdk-dev has testpmd.
BENCH_PACKAGES := dpdk-dev
TEST_PACKAGES += $(BENCH_PACKAGES) python3

.PHONY: bench bench-build bench-docs

# BENCH holds names and flags, as in: make bench BENCH='map-e --starts 15'
# A run with a PART is kept beside the others, as in: make bench BENCH=worker PART=worker
bench: bench-build
	@scripts/need-packages $(BENCH_PACKAGES)
	bin/mapbr-bench run --out dist/bench/$(PART) $(BENCH)

bench-build: build
	CGO_ENABLED=0 go build -ldflags '$(LDFLAGS)' -o bin/mapbr-bench ./bench
	go build -ldflags '$(LDFLAGS)' -o bin/mapbr-bench-worker ./bench/worker

# Publishes the runs, the newest last, unless together they lack rows that the page has.
bench-docs: bench-build
	bin/mapbr-bench docs --keep-rows $$(ls -tr $(or $(wildcard dist/bench/performance.json dist/bench/*/performance.json),dist/bench/performance.json)) docs
