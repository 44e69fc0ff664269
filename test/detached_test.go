package test

import (
	"debug/elf"
	"fmt"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/test/testbed"
)

// A call is an instruction that leaves a function, or that makes a value of another
// function, to be called later. Its target is "" if a register holds it.
type call struct{ place, target string }

// machineCode has the calls of each function in a program.
type machineCode map[string][]call

func disassemble(t *testing.T, program string) machineCode {
	listing, err := exec.Command("go", "tool", "objdump", "-s", followed.String(), program).Output()
	require.NoError(t, err)
	functions := functionValues(t, program)
	code, function := machineCode{}, ""
	for line := range strings.Lines(string(listing)) {
		if header, ok := strings.CutPrefix(line, "TEXT "); ok {
			function = header[:strings.LastIndex(header, "(SB)")]
			code[function] = nil
			continue
		}
		fields := strings.FieldsFunc(line, func(r rune) bool { return r == '\t' || r == '\n' })
		if len(fields) < 4 {
			continue
		}
		place, address, encoding := strings.TrimSpace(fields[0]), fields[1], fields[2]
		operation, operand, _ := strings.Cut(strings.TrimSpace(fields[3]), " ")
		if target, named := strings.CutSuffix(operand, "(SB)"); named && (operation == "CALL" || operation == "JMP") {
			code[function] = append(code[function], call{place, target})
		} else if operation == "CALL" && !strings.Contains(place, ".s:") { // it misreads AVX
			code[function] = append(code[function], call{place, ""})
		} else if operation == "LEAQ" {
			if target := functions[loadedAddress(t, address, encoding)]; target != "" {
				code[function] = append(code[function], call{place, target})
			}
		}
	}
	return code
}

// functionValues names a function by either address that code loads to make a value of
// it: its own for a closure, and otherwise that of a constant which points to it.
func functionValues(t *testing.T, program string) map[uint64]string {
	file, err := elf.Open(program)
	require.NoError(t, err)
	defer file.Close()
	symbols, err := file.Symbols()
	require.NoError(t, err)
	functions := map[uint64]string{}
	for _, s := range symbols {
		if elf.ST_TYPE(s.Info) == elf.STT_FUNC && s.Value != 0 {
			functions[s.Value] = s.Name
		}
	}
	constants := file.Section(".rodata")
	data, err := constants.Data()
	require.NoError(t, err)
	for at := 0; at+8 <= len(data); at += 8 {
		if word := file.ByteOrder.Uint64(data[at:]); word < constants.Addr && functions[word] != "" {
			functions[constants.Addr+uint64(at)] = functions[word]
		}
	}
	return functions
}

// relativeLoad is LEAQ offset(IP), in hexadecimal.
var relativeLoad = regexp.MustCompile(`^4[8c]8d[0-3][5d](..)(..)(..)(..)$`)

// loadedAddress returns what the LEAQ at an address loads, or 0 if that depends on a register.
func loadedAddress(t *testing.T, address, encoding string) uint64 {
	m := relativeLoad.FindStringSubmatch(strings.TrimSpace(encoding))
	if m == nil {
		return 0
	}
	at, err := strconv.ParseUint(strings.TrimSpace(address), 0, 64)
	require.NoError(t, err)
	offset, err := strconv.ParseUint(m[4]+m[3]+m[2]+m[1], 16, 32)
	require.NoError(t, err)
	return at + 7 + uint64(int32(offset))
}

func oneOf(patterns ...string) *regexp.Regexp {
	return regexp.MustCompile("^(?:" + strings.Join(patterns, "|") + ")")
}

var (
	// followed are the packages whose functions are read, as opposed to trusted by name.
	followed = oneOf(`mapbr/`, `bytes\.`, `cmp\.`, `encoding/binary\.`, `hash/`, `internal/abi\.`, `math/`, `net/netip\.`, `slices\.`, `type:\.eq\.`)

	// harmless functions need no P. A panic, or a stack that overflows, ends the process anyway.
	harmless = oneOf(
		`runtime\.(?:asmcgocall|cmpstring|decoderune|mapaccess[12]|memclrNoHeapPointers|memequal|memmove)$`,
		`runtime\.(?:gopanic|panic|morestack)`, `time\.(?:Now|Since)$`,
	)

	// reachedByPointer has the files that call through a pointer.
	reachedByPointer = map[string]pointerCalls{
		"worker.go":          {4, oneOf(`mapbr/lcore\..*\.(?:exchange|Expect|settle|finish)$`)},
		"queue.go":           {1, nil},
		"send.go":            {1, oneOf(`mapbr/.*\.Spare$`)},
		"host.go":            {1, oneOf(`mapbr/.*\.ToHost$`)},
		"observe.go":         {5, oneOf(`mapbr/.*\.(?:DropsOnly|Wants|Saw)$`)},
		"rewrite.go":         {3, nil},
		"sam_send.go":        {4, nil},
		"sort.go":            {2, nil},
		"crc32.go":           {3, oneOf(`hash/crc32\.(?:archUpdateCastagnoli|slicingUpdate)$`)},
		"maphash_runtime.go": {1, nil}, // the runtime's hashes of plain memory
	}
)

// pointerCalls are one file's calls through a pointer.
type pointerCalls struct {
	lines   int            // that have one, so that a new call is not taken for a known one
	targets *regexp.Regexp // besides the functions that the worker itself makes values of
}

// breaches returns each call, from root on, that detached code may not make.
func (code machineCode) breaches(root string) (found []string, reached map[string]bool) {
	reached = map[string]bool{}
	pointerLines := map[string][]string{} // by file
	var visit func(function string)
	visit = func(function string) {
		if reached[function] {
			return
		}
		reached[function] = true
		for _, c := range code[function] {
			file, _, _ := strings.Cut(c.place, ":")
			switch _, known := code[c.target]; {
			case known:
				visit(c.target)
			case c.target == "" && !slices.Contains(pointerLines[file], c.place):
				pointerLines[file] = append(pointerLines[file], c.place)
				for f := range code {
					if targets := reachedByPointer[file].targets; targets != nil && targets.MatchString(f) {
						visit(f)
					}
				}
			case c.target != "" && !harmless.MatchString(c.target):
				found = append(found, c.place+": "+function+" calls "+c.target)
			}
		}
	}
	visit(root)
	for file, places := range pointerLines {
		if len(places) != reachedByPointer[file].lines {
			slices.Sort(places)
			found = append(found, fmt.Sprintf("%s: %d lines call through a pointer; bring reachedByPointer up to date", strings.Join(places, ", "), len(places)))
		}
	}
	slices.Sort(found)
	return slices.Compact(found), reached
}

// A write barrier, runtime.gcWriteBarrier or wbMove, crashes a worker only while the
// collector runs, and only for the packets that reach it. So tests by traffic could miss one.
func TestWorkersNeedNothingOfTheRuntime(t *testing.T) {
	code := disassemble(t, testbed.Program(t, "mapbr"))
	found, reached := code.breaches("mapbr/lcore.(*Worker).run")
	assert.Empty(t, strings.Join(found, "\n"))
	for _, function := range []string{
		"lcore.(*handoff).pass", "reasm.(*Shard).Add6", "internal/capture.parse4", "rules.(*Table).Map",
		"internal/addr.V6.Compare", "internal/sam.(*Zone).Inward-fm", "dataplane.(*Processor).inPieces.func1", // only as values
	} {
		assert.True(t, reached["mapbr/"+function], "the search misses %s", function)
	}

	found, _ = code.breaches("mapbr/dataplane.NewProcessors")
	for _, breach := range []string{"runtime.gcWriteBarrier", "runtime.makeslice"} {
		assert.Contains(t, strings.Join(found, "\n"), breach, "the search overlooks it")
	}
}
