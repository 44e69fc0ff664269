// Package textfile reads text and CSV files in any common encoding, and reports
// what is wrong with them by file and line.
package textfile

import (
	"bufio"
	"bytes"
	"io"
	"strings"
	"time"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// ReadFile reads a file of at most limit bytes. The error is Problems.
func ReadFile(path string, limit int) ([]byte, error) { return ReadFileWithin(path, limit, 0) }

// ReadFileWithin is ReadFile with a timeout, as for Open.
func ReadFileWithin(path string, limit int, timeout time.Duration) ([]byte, error) {
	f, err := Open(path, timeout)
	if err != nil {
		return nil, Unreadable(path, err)
	}
	defer f.Close()
	return f.ReadAll(limit)
}

// ReadAll is ReadFile for a file that is open.
func ReadAll(name string, r io.Reader, limit int) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, int64(limit)+1))
	if err != nil {
		return nil, Unreadable(name, err)
	}
	if len(data) > limit {
		return nil, tooLarge(name, limit)
	}
	return data, nil
}

func tooLarge(name string, limit int) error {
	return Problems{Place{File: name}.Problem("", "is larger than the limit of %d MiB", limit>>20)}
}

// Unreadable returns the error of a file as Problems.
func Unreadable(name string, err error) error {
	return Problems{Place{File: name}.Problem("", "cannot be read: %v", withoutPath(err))}
}

// Text is a file as UTF-8, with a line feed after each line.
type Text struct {
	Bytes []byte
	// Guessed holds the numbers of the lines that were in a legacy code page. They
	// were read as Windows-1252, so their characters outside ASCII may be wrong.
	Guessed map[int]bool
}

const notText = "is not text; save it as plain text in UTF-8 (from a spreadsheet, as CSV)"

// Decode converts a file's bytes. The error is Problems.
func Decode(name string, data []byte) (Text, error) {
	text := Text{Bytes: make([]byte, 0, len(data)+1), Guessed: map[int]bool{}}
	lines := newLineReader(bytes.NewReader(data), 2*len(data)+1)
	for lines.next() {
		if bytes.IndexByte(lines.text, 0) >= 0 {
			return Text{}, Problems{Place{name, lines.number}.Problem("", notText)}
		}
		if lines.guessed {
			text.Guessed[lines.number] = true
		}
		text.Bytes = append(append(text.Bytes, lines.text...), '\n')
	}
	if err := lines.scanner.Err(); err != nil {
		return Text{}, Unreadable(name, err)
	}
	return text, nil
}

// A lineReader yields lines as UTF-8. It allocates nothing for input that is UTF-8 already.
type lineReader struct {
	scanner      *bufio.Scanner
	text         []byte // valid until the next line
	number       int
	guessed      bool // the line was not Unicode, and was read as Windows-1252
	unterminated bool // the file ends without a line break
	unfinished   int  // the number of that last line, unless it is blank
}

func newLineReader(r io.Reader, maxLine int) *lineReader {
	l := &lineReader{scanner: bufio.NewScanner(toUTF8(r))}
	l.scanner.Buffer(make([]byte, min(maxLine+2, 64<<10)), maxLine+2)
	l.scanner.Split(l.split)
	return l
}

func (l *lineReader) next() bool {
	if !l.scanner.Scan() {
		return false
	}
	l.number++
	l.text = bytes.TrimPrefix(l.scanner.Bytes(), []byte("\ufeff"))
	if l.guessed = !utf8.Valid(l.text); l.guessed {
		l.text, _ = charmap.Windows1252.NewDecoder().Bytes(l.text) // this cannot fail, as every byte decodes
	}
	if l.unterminated && Trim(view(l.text)) != "" {
		l.unfinished = l.number
	}
	return true
}

// split ends a line at LF, CRLF or CR.
func (l *lineReader) split(data []byte, atEOF bool) (int, []byte, error) {
	for i, c := range data {
		switch {
		case c > '\r':
		case c == '\n':
			return i + 1, data[:i], nil
		case c != '\r':
		case i+1 < len(data) && data[i+1] == '\n':
			return i + 2, data[:i], nil
		case i+1 < len(data) || atEOF:
			return i + 1, data[:i], nil
		}
	}
	if !atEOF || len(data) == 0 {
		return 0, nil, nil
	}
	l.unterminated = true
	return len(data), data, nil
}

// toUTF8 converts UTF-16 and UTF-32 to UTF-8, and leaves all else as it is.
func toUTF8(r io.Reader) io.Reader {
	buffered := bufio.NewReader(r)
	start, _ := buffered.Peek(buffered.Size()) // the error only says that the file is shorter
	if e := detectUTF16Or32(string(start)); e != nil {
		return e.NewDecoder().Reader(buffered)
	}
	return buffered
}

func detectUTF16Or32(start string) encoding.Encoding {
	// In UTF-16 one byte of each ASCII character is zero. So in a file without a
	// byte-order mark, many zeros at even or at odd offsets give it away.
	var zeros [2]int
	for i := range len(start) {
		if start[i] == 0 {
			zeros[i%2]++
		}
	}
	mostlyAt := func(parity int) bool { return zeros[parity] > len(start)/8+4*zeros[1-parity] }

	switch {
	case strings.HasPrefix(start, "\xff\xfe\x00\x00"), strings.HasPrefix(start, "\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.ExpectBOM)
	case strings.HasPrefix(start, "\xff\xfe"), strings.HasPrefix(start, "\xfe\xff"), mostlyAt(0):
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	case mostlyAt(1):
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	return nil
}
