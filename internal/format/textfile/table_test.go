package textfile

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const (
	header = "ipv4,ipv6,psid_length\n"
	rows   = "192.0.2.1,2001:db8::1,6\n192.0.2.2,2001:db8::2,\n"
)

// readTable returns the rows as plain CSV.
func readTable(t *testing.T, content string) (string, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "t.csv")
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	var report Report
	table, err := OpenTable(path, []Column{{"ipv4", true}, {"ipv6", true}, {"psid_length", false}}, &report)
	require.NoError(t, err)
	defer table.Close()

	var got string
	for table.Next() {
		got += strings.Join(table.Values(), ",") + "\n"
	}
	assert.LessOrEqual(t, strings.Count(got, "\n"), table.MaxRows())
	return got, report.Err()
}

func encode(t *testing.T, e encoding.Encoding, s string) string {
	t.Helper()
	encoded, err := e.NewEncoder().String(s)
	require.NoError(t, err)
	return encoded
}

func TestTableReadsTheSameHoweverSaved(t *testing.T) {
	const plain = header + rows
	for name, content := range map[string]string{
		"plain":              plain,
		"UTF-8 with BOM":     "\ufeff" + plain,
		"UTF-16LE":           encode(t, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), plain),
		"UTF-16BE":           encode(t, unicode.UTF16(unicode.BigEndian, unicode.UseBOM), plain),
		"UTF-16LE, no BOM":   encode(t, unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), "加入者一覧\n"+plain),
		"UTF-16BE, no BOM":   encode(t, unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), plain),
		"UTF-32":             encode(t, utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), plain),
		"Windows-1252":       encode(t, charmap.Windows1252, "Anschlüsse\n"+strings.ReplaceAll(plain, ",", ",\u00a0")),
		"Shift JIS":          encode(t, japanese.ShiftJIS, "加入者表\n"+plain),
		"CRLF":               strings.ReplaceAll(plain, "\n", "\r\n") + "\x1a",
		"CR":                 strings.ReplaceAll(plain, "\n", "\r"),
		"no last line feed":  strings.TrimSpace(plain),
		"semicolons":         "sep=;\n" + strings.ReplaceAll(plain, ",", ";"),
		"tabs":               strings.ReplaceAll(plain, ",", "\t"),
		"spaces":             strings.NewReplacer(",", " ,\t", "\n", "\u200b\u3000\n ").Replace(plain),
		"empty rows":         "\n,,\n" + header + ",,\n \n" + rows + "\n\n",
		"title and comments": "\"Bindings, as of May\",,\nipv4, mostly\n12\" rack\n" + header + "# 192.0.2.9,2001:db8::9,\n" + rows,
		"other names":        "IPv4,IPV6,PSID Length\n" + rows,
		"names run together": "ipv4,ipv6,psidLength\n" + rows,
		"other order":        "psid-length,ipv6,ipv4\n6,2001:db8::1,192.0.2.1\n,2001:db8::2,192.0.2.2\n",
		"empty columns":      "," + strings.ReplaceAll(plain, "\n", ",,\n,"),
		"short row":          header + "192.0.2.1,2001:db8::1,6\n192.0.2.2,2001:db8::2\n",
		"joined files":       header + "192.0.2.1,2001:db8::1,6\n\ufeff" + header + "192.0.2.2,2001:db8::2,\n",
		"quotes and remarks": `"ipv4", "Note" ,ipv6,psid_length,#customer
"192.0.2.1","one, ""two""
three", " 2001:db8::1" ,6,42
192.0.2.2,5" disk,2001:db8::2,""
`,
	} {
		t.Run(name, func(t *testing.T) {
			got, err := readTable(t, content)
			require.NoError(t, err)
			assert.Equal(t, rows, got)
		})
	}
}

func TestTableNamesWhatIsAmbiguous(t *testing.T) {
	for content, want := range map[string]string{
		"":                            "t.csv: is empty, and has no header",
		"ipv4 ipv6\n":                 "separated by commas, semicolons or tabs",
		rows:                          "t.csv:1: this row has no header above it",
		rows + header + rows:          "t.csv:1: this row has no header above it",
		"PK\x03\x04\x14\x00\x06\x01":  "t.csv:1: is not text",
		"ipv4,ipv6,psid_lnegth\n":     `t.csv:1: unknown column "psid_lnegth"; did you mean psid_length?`,
		"ipv4,ipv6,customer\n":        `name it "comment"`,
		"ipv4,ipv6,IPv4\n":            "ipv4: two columns have this name",
		"ipv4,psid_length\n":          "ipv6: the header lacks this column",
		header + "a,b,1,024\n":        `t.csv:2: cell 4, "024", has no name in the header`,
		"ipv4,,ipv6\na,b,c\n":         `cell 2, "b", has no name`,
		header + "\n\"a,b\n" + rows:   "t.csv:3: a quotation mark is never closed",
		header + "\"a\"b,c\n":         "t.csv:2: text follows a closing quotation mark",
		header + "192.0.2.1,2001:db8": "t.csv:2: the file ends after 2 of the row's 3 cells",
		"note,ipv4,ipv6\n#1,a,b\n":    "t.csv:2: this may be a comment or a row",

		header + strings.Repeat("x", MaxLineLength+2): "t.csv:2: the line is longer than the limit of 64 KiB",
	} {
		_, err := readTable(t, content)
		assert.ErrorContains(t, err, want)
		assert.Len(t, err, 1, want)
	}
}

func TestSizeLimits(t *testing.T) {
	path := filepath.Join(t.TempDir(), "sparse")
	require.NoError(t, os.WriteFile(path, nil, 0o600))
	require.NoError(t, os.Truncate(path, MaxTableSize+1))

	_, err := OpenTable(path, nil, new(Report))
	assert.ErrorContains(t, err, "limit of 4 GiB")
	_, err = ReadFile(path, 1<<20)
	assert.ErrorContains(t, err, "limit of 1 MiB")
	_, err = ReadAll("pipe", strings.NewReader(strings.Repeat("x", 1<<20+1)), 1<<20)
	assert.EqualError(t, err, "pipe: is larger than the limit of 1 MiB")
}
