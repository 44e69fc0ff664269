// Command kernelgen writes the AVX2 kernels of packages rules, acl and dataplane, with
// github.com/mmcloughlin/avo. Run it with `make generate`. No program links it.
//
// A kernel is declared in its package's avx2_amd64.go, and is written here as a
// function that emits its instructions. Operands are in the order of Go's assembler:
// sources first, destination last. Variables stand for registers, which avo allocates.
//
// Most kernels take eight packets at a step, and hold one 32-bit word of each in a
// vector register (lanes.go). A word keeps the byte order that it has in memory, so
// the first byte of a header is the lowest of its word.
package main

import (
	"bytes"
	"flag"
	"fmt"
	"log"
	"os"
	"path/filepath"
)

// A target is a package and the functions that emit its kernels.
type target struct {
	path    string
	kernels []func(*asm)
}

var targets = []target{
	{"mapbr/rules", []func(*asm){walkTrie, deriveAddresses, hashAddresses, locateSlots, copySlots}},
	{"mapbr/internal/acl", []func(*asm){matchFilters}},
	{"mapbr/dataplane", []func(*asm){
		checkInternet, checkTunnel, checkTranslated, checkHairpin,
		encapsulate, decapsulate, hairpin, translateTo6, translateTo4,
	}},
}

const outputName = "avx2_amd64.s"

func main() {
	check := flag.Bool("check", false, "write nothing, and fail if a file is out of date")
	flag.Parse()
	log.SetFlags(0)
	log.SetPrefix("kernelgen: ")
	for _, t := range targets {
		if err := t.update(*check); err != nil {
			log.Fatalf("%s: %v", t.path, err)
		}
	}
}

func (t target) update(checkOnly bool) error {
	pkg, err := loadPackage(t.path)
	if err != nil {
		return err
	}
	a := newAsm(pkg.Types)
	for _, kernel := range t.kernels {
		kernel(a)
	}
	text, err := a.print()
	if err != nil {
		return err
	}
	path := filepath.Join(pkg.Dir, outputName)
	if old, err := os.ReadFile(path); err == nil && bytes.Equal(old, text) {
		return nil
	}
	if checkOnly {
		return fmt.Errorf("%s is out of date; run make generate", outputName)
	}
	return os.WriteFile(path, text, 0o644)
}
