# The AVX2 kernels are generated, and checked in. Other CPUs, and the build tag purego, get plain Go.

.PHONY: generate check-kernels vet-portable test-purego

generate:
	go run ./internal/worker/kernelgen

vet: check-kernels vet-portable
test: test-purego

check-kernels:
	go run ./internal/worker/kernelgen -check

vet-portable: build-packages
	packages=$$(scripts/packages-without-cgo) && GOARCH=arm64 CGO_ENABLED=0 go vet $$packages

test-purego:
	go test -count=1 -short -tags purego ./rules ./internal/acl ./dataplane
