package config

import (
	"errors"
	"slices"
	"strconv"

	"mapbr/internal/format/textfile"
	"mapbr/internal/format/tomlfile"
)

// progressStep is how many rows are read between two progress messages.
const progressStep = 1_000_000

const incompletePSID = "is missing; give psid and psid_length together, or neither"

// sources says where each rule or binding of a domain was written. The TOML
// tables come first, then the rows of the CSV file.
type sources struct {
	tables []*tomlfile.Table
	file   string
	lines  []uint32
}

// A recordReader collects the valid rules or bindings of a domain.
type recordReader[T any] struct {
	*loader
	schema[T]
	domain  *domain
	room    int // how many records this domain may have, after those of earlier domains
	records []T
	sources sources
}

// readRecords reads a domain's rules or bindings, and adds their number to total.
func readRecords[T any](l *loader, d *domain, s schema[T], total *int) ([]T, sources) {
	r := recordReader[T]{loader: l, schema: s, domain: d, room: s.limit - *total}
	for _, t := range d.table.Tables(s.table) {
		r.readTable(t)
	}
	if path := tomlfile.Get(d.table, s.fileKey, "", l.path); path != "" && !l.gaveUp && l.options.Records == nil {
		r.readFile(path)
	}
	*total += len(r.records)
	return r.records, r.sources
}

func (r *recordReader[T]) readTable(t *tomlfile.Table) {
	var record T
	valid := true
	for _, f := range r.fields {
		if f.required {
			t.Require(f.key)
		}
		if t.Has(f.key) {
			f.readKey(t, &record)
		}
		valid = valid && t.Sound(f.key)
	}
	if !valid {
		return
	}
	if missing := r.complete(r.domain, &record, t.Has); missing != "" {
		t.Errorf(missing, incompletePSID)
		return
	}
	r.records, r.sources.tables = append(r.records, record), append(r.sources.tables, t)
}

func (f *field[T]) readKey(t *tomlfile.Table, record *T) {
	// Int and Bool report a bad value themselves and return a valid one, so set cannot fail.
	switch f.kind {
	case numberKind:
		_ = f.set(record, strconv.Itoa(t.Int(f.key, 0, 0, f.most)))
	case flagKind:
		_ = f.set(record, strconv.FormatBool(t.Bool(f.key, false)))
	case textKind:
		tomlfile.Get(t, f.key, record, func(s string) (*T, error) { return record, f.set(record, s) })
	}
}

func (r *recordReader[T]) readFile(path string) {
	columns := make([]textfile.Column, len(r.fields))
	for i, f := range r.fields {
		columns[i] = textfile.Column{Name: f.key, Required: f.required}
	}
	rows, err := textfile.OpenTableWithin(path, columns, &r.file.Report, r.options.ReadTimeout)
	if r.gaveUp = errors.Is(err, textfile.ErrNoAnswer); r.gaveUp {
		r.domain.table.Errorf(r.fileKey, "cannot read %s: %v", path, err)
		return
	} else if err != nil {
		r.domain.table.Errorf(r.fileKey, "cannot read %s: %v; check the path, which is relative to this file", path, err)
		return
	}
	defer rows.Close()
	if len(r.records)+rows.MaxRows() > r.room {
		r.domain.table.Errorf(r.fileKey, "%s has %s rows, and the limit is %s %ss in all; share them out among several relays",
			path, textfile.Count(rows.MaxRows()), textfile.Count(r.limit), r.table)
		return
	}
	if err := r.reserve(r.memoryEach * int64(rows.MaxRows())); err != nil {
		r.domain.table.Errorf(r.fileKey, "with the %s rows of %s, the configuration %v", textfile.Count(rows.MaxRows()), path, err)
		r.gaveUp = true
		return
	}

	r.records = append(make([]T, 0, len(r.records)+rows.MaxRows()), r.records...)
	r.sources.file, r.sources.lines = path, make([]uint32, 0, rows.MaxRows())
	has := func(key string) bool {
		return rows.Values()[slices.IndexFunc(columns, func(c textfile.Column) bool { return c.Name == key })] != ""
	}
	for n := 1; rows.Next(); n++ {
		// The row is read straight into the slice, because a local variable would escape to the heap.
		last := len(r.records)
		if r.records = append(r.records, *new(T)); r.readRow(rows, &r.records[last], has) {
			r.sources.lines = append(r.sources.lines, uint32(rows.Place().Line))
		} else {
			r.records = r.records[:last]
		}
		if n%progressStep == 0 {
			r.progress("%s: read %s of %s rows", path, textfile.Count(n), textfile.Count(rows.MaxRows()))
		}
	}
	r.gaveUp = rows.Hung()
	r.warnIfCutShort(rows)
}

// warnIfCutShort warns of the signs that a copy of the file was interrupted. A row that is cut
// within its last cell may still be valid, and mean another subscriber.
func (r *recordReader[T]) warnIfCutShort(rows *textfile.Table) {
	if len(r.sources.lines) == 0 {
		r.file.Report.Warnf(textfile.Place{File: r.sources.file}, "", "is empty: it has a header and no %ss; check that it was copied whole", r.table)
	}
	if line := rows.UnfinishedLine(); line > 0 {
		r.file.Report.Warnf(textfile.Place{File: r.sources.file, Line: line}, "",
			"the file ends in the middle of this line, as if cut short; check that it was copied whole, and end it with a line break")
	}
}

func (r *recordReader[T]) readRow(rows *textfile.Table, record *T, has func(string) bool) bool {
	report, valid := &r.file.Report, true
	for i, cell := range rows.Values() {
		if f := &r.fields[i]; cell != "" {
			if err := f.set(record, cell); err != nil {
				report.Errorf(rows.Place(), f.key, "%v", err)
				valid = false
			}
		} else if f.required {
			report.Errorf(rows.Place(), f.key, "is empty; fill it in, or put # before a line that is not a %s", r.table)
			valid = false
		}
	}
	if !valid {
		return false
	}
	missing := r.complete(r.domain, record, has)
	if missing != "" {
		report.Errorf(rows.Place(), missing, incompletePSID)
	}
	return missing == ""
}
