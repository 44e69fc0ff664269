package textfile

import (
	"net/netip"
	"slices"
	"strings"
)

const separators = ",;\t"

// maxTitleLines is how many lines may stand above the header. Comments and empty lines do not count.
const maxTitleLines = 100

// Table.columnAt has these in place of a column's index.
const (
	remark  = -1 // the cell is for people, and is ignored
	unnamed = -2 // the header's cell is empty
)

// remarkNames are the names of columns that are for people only.
var remarkNames = []string{"comment", "comments", "description", "note", "notes", "remark", "remarks"}

// normalise turns "IPv6 Prefix" into "ipv6_prefix".
func normalise(name string) string {
	words := strings.FieldsFunc(name, func(r rune) bool { return IsSpace(r) || r == '_' || r == '-' })
	return strings.ToLower(strings.Join(words, "_"))
}

// columnOf returns the index of the column that a header cell names, or -1. It
// ignores case and word breaks, so "IPv6Prefix" names ipv6_prefix.
func (t *Table) columnOf(cell string) int {
	letters := strings.ReplaceAll(normalise(cell), "_", "")
	return slices.IndexFunc(t.columns, func(c Column) bool { return strings.ReplaceAll(c.Name, "_", "") == letters })
}

func isAddress(cell string) bool {
	address, _, _ := strings.Cut(cell, "/")
	_, err := netip.ParseAddr(address)
	return err == nil
}

// findSeparator tries each separator until two cells of the line pass the test.
// It leaves that separator and the cells in t.
func (t *Table) findSeparator(line string, test func(cell string) bool) bool {
	for _, t.separator = range []byte(separators) {
		t.cells, _ = split(t.cells[:0], line, t.separator) // the line may be a title, in which a stray quotation mark is no error
		if first := slices.IndexFunc(t.cells, test); first >= 0 && slices.ContainsFunc(t.cells[first+1:], test) {
			return true
		}
	}
	return false
}

// readHeader reads up to the header, which is the first line that names two
// columns. The lines above it are a title, and are skipped.
func (t *Table) readHeader() bool {
	required := strings.Join(t.names(func(c Column) bool { return c.Required }), ", ")
	const missing = "%s; start with a line that names the columns (at least %s), separated by commas, semicolons or tabs"
	for titles := 0; titles < maxTitleLines && t.nextLine(); {
		switch line := string(t.lines.text); {
		case Trim(line) == "" || isComment(line):
		case strings.Contains(line, "\x00"):
			return t.errorf("", notText)
		case t.findSeparator(line, func(cell string) bool { return t.columnOf(cell) >= 0 }):
			return t.matchColumns()
		case t.findSeparator(line, isAddress):
			return t.errorf("", missing, "this row has no header above it", required)
		default:
			titles++
		}
	}
	if t.lines.scanner.Err() == nil {
		t.line = 0
		fault := "has no header"
		if t.filled == 0 {
			fault = "is empty, and has no header"
		}
		t.errorf("", missing, fault, required)
	}
	return false
}

func (t *Table) names(keep func(Column) bool) (names []string) {
	for _, c := range t.columns {
		if keep(c) {
			names = append(names, c.Name)
		}
	}
	return names
}

// matchColumns finds the column of each header cell, and reports whether the header is valid.
func (t *Table) matchColumns() bool {
	valid := true
	var suggested []string
	for _, cell := range t.cells {
		name, column := normalise(cell), t.columnOf(cell)
		switch {
		case name == "":
			column = unnamed
		case isComment(name) || slices.Contains(remarkNames, name):
			column = remark
		case column < 0:
			suggested = append(suggested, t.reportUnknown(cell))
			valid = false
		case slices.Contains(t.columnAt, column):
			valid = t.errorf(name, "two columns have this name; remove one")
		}
		t.header, t.columnAt = append(t.header, name), append(t.columnAt, column)
	}
	for i, c := range t.columns {
		if c.Required && !slices.Contains(t.columnAt, i) && !slices.Contains(suggested, c.Name) {
			valid = t.errorf(c.Name, "the header lacks this column; add it")
		}
	}
	return valid
}

// reportUnknown reports an unknown header cell, and returns the column that it suggests or "".
func (t *Table) reportUnknown(cell string) string {
	known := t.names(func(Column) bool { return true })
	near := Nearest(normalise(cell), known)
	if near != "" {
		t.errorf("", "unknown column %s; did you mean %s?", Quote(cell), near)
	} else {
		t.errorf("", "unknown column %s; use %s, or name it \"comment\" to have it ignored", Quote(cell), strings.Join(known, ", "))
	}
	return near
}
