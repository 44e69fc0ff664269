package test

import (
	"debug/elf"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// A call is an instruction that leaves a function, or that makes a value of another
// function, to be called later. Its target is "" if a register holds it.
type call struct{ place, target string }

// machineCode has the calls of each function in a program.
type machineCode map[string][]call

func disassemble(t *testing.T, program string, only *regexp.Regexp) machineCode {
	listing, err := exec.Command("go", "tool", "objdump", "-s", only.String(), program).Output()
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
