package config

import (
	"errors"
	"fmt"

	"mapbr/internal/format/textfile"
	"mapbr/internal/format/tomlfile"
	"mapbr/rules"
)

// compile builds the table, and traces its problems back to their lines. It
// runs after other errors too, so that one pass finds all that is wrong.
func (l *loader) compile() {
	domains := make([]rules.Domain, len(l.domains))
	for i, d := range l.domains {
		if domains[i] = d.Domain; !d.table.Sound("mode") {
			domains[i].Rules, domains[i].Bindings = nil, nil // they cannot be checked without a mode
		}
	}
	if !l.tableFits(domains) {
		return
	}
	if l.bindingCount >= progressStep {
		l.progress("building the table of %s bindings", textfile.Count(l.bindingCount))
	}
	var err error
	l.Table, err = rules.Compile(domains)
	problems, _ := errors.AsType[rules.Problems](err)
	for _, p := range problems {
		table, place := l.source(p.At, p.Key)
		message := p.Message
		if p.Other != nil {
			_, other := l.source(*p.Other, p.Key)
			message += fmt.Sprintf(" (the other is at %v)", other)
		}
		if table == nil {
			l.file.Report.Errorf(place, p.Key, "%s", message)
		} else if table.Sound(p.Key) || p.Other != nil {
			table.Errorf(p.Key, "%s", message)
		}
	}
}

// source returns where a key was written, and its TOML table. The table is nil for a CSV row.
func (l *loader) source(ref rules.Ref, key string) (*tomlfile.Table, textfile.Place) {
	d := l.domains[ref.Domain]
	s := d.ruleSources
	switch ref.Kind {
	case rules.KindDomain:
		return d.table, d.table.Place(key)
	case rules.KindBinding:
		s = d.bindingSources
	}
	if l.options.Records != nil {
		return d.table, d.table.Place("")
	}
	if row := ref.Index - len(s.tables); row >= 0 {
		return nil, textfile.Place{File: s.file, Line: int(s.lines[row])}
	}
	return s.tables[ref.Index], s.tables[ref.Index].Place(key)
}
