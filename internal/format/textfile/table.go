package textfile

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"
	"unsafe"
)

// The limits on a table, in bytes.
const (
	MaxTableSize  = 4 << 30
	MaxLineLength = 64 << 10
)

// A Column is one that a table may have.
type Column struct {
	Name     string // in lower case, with underscores
	Required bool
}

// A Table reads the rows of a CSV file. It allocates nothing for a valid row.
// It adds a bad row to the report, and skips it.
type Table struct {
	file    *File
	report  *Report
	columns []Column
	filled  int // how many lines are not empty
	lines   *lineReader
	line    int // where the row starts

	separator byte
	header    []string // normalised
	columnAt  []int    // for each cell of the header: its index in columns, remark or unnamed
	cells     []string // in the file's order
	values    []string // in the order of columns
	joined    []byte   // a row that spans lines
}

// OpenTable opens a table and counts its lines.
func OpenTable(path string, columns []Column, report *Report) (*Table, error) {
	return OpenTableWithin(path, columns, report, 0)
}

// OpenTableWithin is OpenTable with a timeout, as for Open.
func OpenTableWithin(path string, columns []Column, report *Report, timeout time.Duration) (*Table, error) {
	// The type is checked first, because opening a pipe may wait for a writer.
	var info os.FileInfo
	switch err := within(timeout, func() (err error) { info, err = os.Stat(path); return err }, nil); {
	case err != nil:
		return nil, withoutPath(err)
	case !info.Mode().IsRegular():
		return nil, errors.New("it is not a regular file")
	case info.Size() > MaxTableSize:
		return nil, fmt.Errorf("it is larger than the limit of %d GiB", MaxTableSize>>30)
	}
	file, err := Open(path, timeout)
	if err != nil {
		return nil, err
	}
	t := &Table{file: file, report: report, columns: columns, values: make([]string, len(columns))}
	for lines := t.fromStart(); lines.scanner.Scan(); { // an error is left for Next to report
		if len(lines.scanner.Bytes()) > 0 {
			t.filled++
		}
	}
	if file.failure != nil {
		return nil, errors.Join(file.failure, file.Close())
	}
	t.lines = t.fromStart()
	return t, nil
}

func (t *Table) fromStart() *lineReader {
	return newLineReader(io.NewSectionReader(t.file, 0, MaxTableSize), MaxLineLength)
}

// Hung reports whether the file has stopped answering.
func (t *Table) Hung() bool { return t.file.failure != nil }

// Close closes the file.
func (t *Table) Close() error { return t.file.Close() }

// MaxRows returns an upper bound on the rows. It is exact for a file without a title or comments.
func (t *Table) MaxRows() int { return max(t.filled-1, 0) }

// Place returns where the current row starts.
func (t *Table) Place() Place { return Place{t.file.name, t.line} }

// UnfinishedLine returns the number of the last line if no line break ends it, or else 0. It
// is valid once Next has returned false.
func (t *Table) UnfinishedLine() int { return t.lines.unfinished }

// Values returns the current row in the order of the columns given to
// OpenTable, with "" for an absent value. The next row overwrites the strings.
func (t *Table) Values() []string { return t.values }

// Next moves to the next row, and reports whether there is one. After false, it
// must not be called again.
func (t *Table) Next() bool {
	if t.columnAt == nil && !t.readHeader() {
		return false
	}
	for !t.report.Full() && t.nextLine() {
		if t.readRow() {
			return true
		}
	}
	return false
}

// errorf reports an error in the current row. It returns false, for the caller to return.
func (t *Table) errorf(key, format string, args ...any) bool {
	t.report.Errorf(t.Place(), key, format, args...)
	return false
}

func (t *Table) nextLine() bool {
	t.line = t.lines.number + 1
	if t.lines.next() {
		return true
	}
	switch err := t.lines.scanner.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		t.errorf("", "the line is longer than the limit of %d KiB; put each row on a line of its own", MaxLineLength>>10)
	case err != nil:
		t.errorf("", "cannot be read: %v", withoutPath(err))
	}
	return false
}

// view returns b as a string without copying it. A copy of each line would be
// most of what a reload allocates.
func view(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

func isComment(line string) bool { return strings.HasPrefix(Trim(line), "#") }

func (t *Table) readRow() bool {
	line := view(t.lines.text)
	if isComment(line) {
		if t.columnAt[0] == remark && strings.Count(line, string(t.separator)) >= len(t.columnAt)-1 {
			t.errorf("", "this may be a comment or a row whose remark starts with #; remove the line, or put the remark in quotes")
		}
		return false
	}
	if !t.splitRow(line) || t.isBlank() || t.repeatsHeader() {
		return false
	}
	if t.lines.unterminated && len(t.cells) < len(t.columnAt) {
		return t.errorf("", "the file ends after %d of the row's %d cells, as if cut short; complete the row", len(t.cells), len(t.columnAt))
	}
	clear(t.values)
	for i, cell := range t.cells {
		switch {
		case cell == "":
		case i >= len(t.columnAt) || t.columnAt[i] == unnamed:
			return t.errorf("", "cell %d, %s, has no name in the header; remove it, or name its column", i+1, Quote(cell))
		case t.columnAt[i] != remark:
			t.values[t.columnAt[i]] = cell
		}
	}
	return true
}

// splitRow splits a row into cells. It reads more lines if a quoted cell holds line breaks.
func (t *Table) splitRow(line string) bool {
	var err error
	if t.cells, err = split(t.cells[:0], line, t.separator); errors.Is(err, errOpenQuote) {
		t.joined = append(t.joined[:0], line...)
		for errors.Is(err, errOpenQuote) && len(t.joined) < MaxLineLength && t.lines.next() {
			t.joined = append(append(t.joined, '\n'), t.lines.text...)
			t.cells, err = split(t.cells[:0], view(t.joined), t.separator)
		}
	}
	return err == nil || t.errorf("", "%v", err)
}

func (t *Table) isBlank() bool {
	return !slices.ContainsFunc(t.cells, func(cell string) bool { return cell != "" })
}

// repeatsHeader finds the second header in files that were concatenated. A cell
// that starts with a digit rules that out quickly for a row of data.
func (t *Table) repeatsHeader() bool {
	if slices.ContainsFunc(t.cells, func(cell string) bool { return cell != "" && cell[0] >= '0' && cell[0] <= '9' }) {
		return false
	}
	return slices.EqualFunc(t.cells, t.header, func(cell, name string) bool { return normalise(cell) == name })
}
