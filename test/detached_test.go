package test

import (
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/test/testbed"
)

// A call is an instruction that leaves a function. Its target is "" if a register holds it.
type call struct{ place, target string }

// machineCode has the calls of each function in a program.
type machineCode map[string][]call

func disassemble(t *testing.T, program string) machineCode {
	listing, err := exec.Command("go", "tool", "objdump", "-s", followed.String(), program).Output()
	require.NoError(t, err)
	code, function := machineCode{}, ""
	for line := range strings.Lines(string(listing)) {
		fields := strings.FieldsFunc(line, func(r rune) bool { return r == '\t' || r == '\n' })
		if header, ok := strings.CutPrefix(line, "TEXT "); ok {
			function = header[:strings.LastIndex(header, "(SB)")]
			code[function] = nil
		} else if len(fields) >= 4 {
			place := strings.TrimSpace(fields[0])
			operation, operand, _ := strings.Cut(strings.TrimSpace(fields[3]), " ")
			if target, named := strings.CutSuffix(operand, "(SB)"); named && (operation == "CALL" || operation == "JMP") {
				code[function] = append(code[function], call{place, target})
			} else if operation == "CALL" && !strings.Contains(place, ".s:") { // it misreads AVX
				code[function] = append(code[function], call{place, ""})
			}
		}
	}
	return code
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

	// reachedByPointer has what each file's calls through a pointer may reach, besides closures.
	reachedByPointer = map[string]*regexp.Regexp{
		"worker.go":          oneOf(`mapbr/lcore\..*\.(?:exchange|Expect|settle|finish)$`),
		"queue.go":           oneOf(`mapbr/dataplane\..*\.Unsent`),
		"send.go":            oneOf(`mapbr/.*\.Spare$`),
		"host.go":            oneOf(`mapbr/.*\.ToHost$`),
		"observe.go":         oneOf(`mapbr/.*\.(?:DropsOnly|Wants|Saw)$`),
		"rewrite.go":         oneOf(`mapbr/internal/sam\..*-fm$`),
		"sam_send.go":        nil,
		"sort.go":            oneOf(`mapbr/internal/(?:addr|sam)\..*\.[cC]ompare$`, `net/netip\.Addr\.Compare$`),
		"crc32.go":           oneOf(`hash/crc32\.(?:archUpdateCastagnoli|slicingUpdate)$`),
		"maphash_runtime.go": nil, // the runtime's hashes of plain memory
	}
)

// breaches returns each call, from root on, that detached code may not make.
func (code machineCode) breaches(root string) (found []string, reached map[string]bool) {
	reached = map[string]bool{}
	var visit func(function string)
	visitAll := func(matches func(function string) bool) {
		for function := range code {
			if matches(function) {
				visit(function)
			}
		}
	}
	visit = func(function string) {
		if reached[function] {
			return
		}
		reached[function] = true
		visitAll(func(f string) bool {
			return strings.HasPrefix(f, function+".") || strings.HasPrefix(f, function+"-range")
		})
		for _, c := range code[function] {
			file, _, _ := strings.Cut(c.place, ":")
			targets, listed := reachedByPointer[file]
			switch _, known := code[c.target]; {
			case known:
				visit(c.target)
			case c.target == "" && !listed:
				found = append(found, c.place+": "+function+" calls through a pointer; list its targets in reachedByPointer")
			case c.target == "" && targets != nil:
				visitAll(targets.MatchString)
			case c.target != "" && !harmless.MatchString(c.target):
				found = append(found, c.place+": "+function+" calls "+c.target)
			}
		}
	}
	visit(root)
	slices.Sort(found)
	return slices.Compact(found), reached
}

// A write barrier, runtime.gcWriteBarrier or wbMove, crashes a worker only while the
// collector runs, and only for the packets that reach it. So tests by traffic could miss one.
func TestWorkersNeedNothingOfTheRuntime(t *testing.T) {
	code := disassemble(t, testbed.Program(t, "mapbr"))
	found, reached := code.breaches("mapbr/lcore.(*Worker).run")
	assert.Empty(t, strings.Join(found, "\n"))
	for _, function := range []string{"lcore.(*handoff).pass", "reasm.(*Shard).Add6", "internal/capture.parse4", "rules.(*Table).Map"} {
		assert.True(t, reached["mapbr/"+function], "the search misses %s", function)
	}

	found, _ = code.breaches("mapbr/dataplane.NewProcessors")
	for _, breach := range []string{"runtime.gcWriteBarrier", "runtime.makeslice"} {
		assert.Contains(t, strings.Join(found, "\n"), breach, "the search overlooks it")
	}
}
