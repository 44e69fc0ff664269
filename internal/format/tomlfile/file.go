// Package tomlfile reads a TOML file key by key, and reports every fault at once,
// each with its line. Keys may be in any letter case. A key that the program
// never asks for is unknown, and an error.
//
//	file, err := tomlfile.Parse(name, data)
//	...
//	server := file.Table("server")
//	server.Require("address")
//	address := tomlfile.Get(server, "address", netip.Addr{}, value.IPv4.Address)
//	port := server.Int("port", 80, 1, 65535)
//	err = file.Finish()
package tomlfile

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/BurntSushi/toml"

	"mapbr/internal/format/textfile"
)

// MaxSize is the limit on a TOML file, in bytes.
const MaxSize = 64 << 20

// A File is a parsed TOML file. It is its own top table.
type File struct {
	*section
	Report textfile.Report

	name    string
	size    int
	guessed map[int]bool // the lines that were not UTF-8, and were read as Windows-1252
	tables  []*Table
}

// section lets File embed a Table and still have its method Table.
type section = Table

// Parse parses the bytes of a file in any encoding. The error is textfile.Problems.
func Parse(name string, data []byte) (*File, error) {
	text, err := textfile.Decode(name, data)
	if err != nil {
		return nil, err
	}
	l := locator{rest: text.Bytes, line: 1}
	positions := l.document()
	if l.limitError != "" {
		return nil, textfile.Problems{textfile.Place{File: name, Line: l.line}.Problem("", "%s", l.limitError)}
	}
	var values map[string]any
	if err := toml.Unmarshal(text.Bytes, &values); err != nil {
		return nil, textfile.Problems{syntaxProblem(name, text, err)}
	}
	f := &File{name: name, size: len(data), guessed: text.Guessed}
	f.section = f.newTable("", values, positions)
	return f, nil
}

func syntaxProblem(name string, text textfile.Text, err error) textfile.Problem {
	syntax, ok := errors.AsType[toml.ParseError](err)
	if !ok {
		return textfile.Place{File: name}.Problem("", "is not TOML: %v", err)
	}
	// The line is counted here, because the parser's is one too high for an error at the end of a line.
	before := text.Bytes[:max(min(syntax.Position.Start, len(text.Bytes)-1), 0)]
	at := textfile.Place{File: name, Line: 1 + bytes.Count(before, []byte("\n"))}
	line, _, _ := bytes.Cut(text.Bytes[bytes.LastIndexByte(before, '\n')+1:], []byte("\n"))

	remedy := `write key = value, with text and addresses in quotes`
	// Shift JIS text that is misread as Windows-1252 may seem to have curly quotes.
	// That is the likelier cause if the line has plain quotes too.
	switch misread := text.Guessed[at.Line] && bytes.ContainsAny(line, `"'`); {
	case bytes.ContainsAny(line, "“”„‘’") && !misread:
		remedy = `replace the curly quotation marks with "`
	case text.Guessed[at.Line]:
		remedy = "save the file as UTF-8"
	case strings.Contains(syntax.Message, "already"):
		remedy = "give each key once, and write [[name]] for a table that repeats"
	}
	return at.Problem(fmt.Sprintf("%.64s", syntax.LastKey), "not valid TOML: %.200s; %s", syntax.Message, remedy)
}

// Finish reports unknown and missing keys, and returns all errors as
// textfile.Problems, or nil. Call it once, after the last key was asked for.
func (f *File) Finish() error {
	for _, t := range f.tables {
		for _, key := range slices.Sorted(maps.Keys(t.values)) {
			if !slices.Contains(t.known, key) && !f.Report.Full() {
				f.reportUnknown(t, key)
			}
		}
		for _, key := range t.missing {
			t.Errorf(key, "is missing; add it")
		}
	}
	return f.Report.Err()
}

func (f *File) reportUnknown(t *Table, key string) {
	if near := textfile.Nearest(key, t.known); near != "" {
		t.Errorf(key, "unknown key; did you mean %s?", near)
		t.missing = slices.DeleteFunc(t.missing, func(k string) bool { return k == near })
		return
	}
	// The key may belong to an enclosing table, and stand below the wrong heading.
	for _, other := range f.tables {
		if other.path != "" && strings.HasPrefix(t.path, other.path) && slices.Contains(other.known, key) {
			t.Errorf(key, "unknown key here; move it up, directly below the heading of its %s", other.path)
			return
		}
	}
	t.Errorf(key, "unknown key; remove it, or use one of %s", strings.Join(t.known, ", "))
}

// Keys returns every key that was asked for, such as "port.ipv4.vlan", sorted.
func (f *File) Keys() []string {
	keys := map[string]bool{}
	for _, t := range f.tables {
		for _, key := range t.known {
			keys[t.pathOf(key)] = true
		}
	}
	return slices.Sorted(maps.Keys(keys))
}

// Top returns the table of the keys that come before any heading, for Get and List.
func (f *File) Top() *Table { return f.section }

// Size returns the bytes that the file was parsed from.
func (f *File) Size() int { return f.size }
