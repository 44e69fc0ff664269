package tomlfile

import (
	"fmt"
	"iter"
	"strings"
	"unicode"

	"mapbr/internal/format/textfile"
)

// Bool returns a boolean.
func (t *Table) Bool(key string, fallback bool) bool {
	b, ok := t.values[key].(bool)
	if t.Has(key) && !ok {
		t.Errorf(key, "is %s; write true or false, without quotes", describe(t.values[key]))
	}
	return b || !ok && fallback
}

// Int returns a whole number from least to most.
func (t *Table) Int(key string, fallback, least, most int) int {
	if t.Has(key) {
		if n, ok := t.number(key, t.values[key], t.position.key(key), least, most); ok {
			return n
		}
	}
	return fallback
}

// IsInt reports whether the value is a whole number, for a key that may be a string too.
func (t *Table) IsInt(key string) bool {
	_, ok := t.values[key].(int64)
	return ok
}

// Ints returns a list of whole numbers from least to most. One number alone is a list of one.
func (t *Table) Ints(key string, least, most int) []int {
	var list []int
	for raw, p := range t.items(key) {
		if n, ok := t.number(key, raw, p, least, most); ok {
			list = append(list, n)
		}
	}
	return list
}

func (t *Table) number(key string, raw any, p *position, least, most int) (int, bool) {
	switch n, ok := raw.(int64); {
	case !ok:
		t.errorAt(p, key, "is %s; write a whole number from %d to %d, without quotes", describe(raw), least, most)
	case n < int64(least) || n > int64(most):
		t.errorAt(p, key, "%d is out of range; use %d to %d", n, least, most)
	default:
		return int(n), true
	}
	return 0, false
}

// Get trims the spaces around a string, and returns what parse makes of it. Package value has
// the parsers.
func Get[T any](t *Table, key string, fallback T, parse func(string) (T, error)) T {
	if t.Has(key) {
		if v, ok := parseText(t, key, t.values[key], t.position.key(key), parse); ok {
			return v
		}
	}
	return fallback
}

// List is Get for a list of strings. One string alone is a list of one.
func List[T any](t *Table, key string, parse func(string) (T, error)) []T {
	return parseItems(t, key, parse, false)
}

// Mixed is List for items that may be whole numbers too. It gives those to parse in decimal.
func Mixed[T any](t *Table, key string, parse func(string) (T, error)) []T {
	return parseItems(t, key, parse, true)
}

func parseItems[T any](t *Table, key string, parse func(string) (T, error), takesNumbers bool) []T {
	var list []T
	for raw, p := range t.items(key) {
		if n, isNumber := raw.(int64); isNumber && takesNumbers {
			raw = fmt.Sprint(n)
		}
		if v, ok := parseText(t, key, raw, p, parse); ok {
			list = append(list, v)
		}
	}
	return list
}

func parseText[T any](t *Table, key string, raw any, p *position, parse func(string) (T, error)) (v T, ok bool) {
	s, ok := raw.(string)
	if !ok {
		remedy := "write text in quotes"
		if _, err := parse(fmt.Sprint(raw)); err != nil && isScalar(raw) {
			remedy += ", but " + err.Error()
		}
		t.errorAt(p, key, "is %s; %s", describe(raw), remedy)
		return v, false
	}
	s = textfile.Trim(s)
	if t.file.guessed[p.line] && strings.ContainsFunc(s, func(r rune) bool { return r > unicode.MaxASCII }) {
		t.Warnf(key, "is in a legacy code page, and was read as Windows-1252: %s; save the file as UTF-8", textfile.Quote(s))
	}
	v, err := parse(s)
	if err != nil {
		t.errorAt(p, key, "%v", err)
	}
	return v, err == nil
}

// items yields the items of an array, or else the value itself.
func (t *Table) items(key string) iter.Seq2[any, *position] {
	t.Has(key)
	p := t.position.key(key)
	return func(yield func(any, *position) bool) {
		switch raw := t.values[key].(type) {
		case nil:
		case []any:
			yieldEach(raw, p, yield)
		case []map[string]any:
			yieldEach(raw, p, yield)
		default:
			yield(raw, p)
		}
	}
}

func yieldEach[T any](items []T, p *position, yield func(any, *position) bool) {
	for i, item := range items {
		if !yield(item, p.item(i)) {
			return
		}
	}
}

func isScalar(raw any) bool {
	switch raw.(type) {
	case int64, float64, bool:
		return true
	}
	return false
}

func describe(raw any) string {
	switch raw := raw.(type) {
	case string:
		return "the text " + textfile.Quote(raw)
	case int64:
		return fmt.Sprint("the number ", raw)
	case float64:
		return fmt.Sprint("the decimal ", raw)
	case bool:
		return fmt.Sprint(raw)
	case map[string]any:
		return "a table"
	case []any, []map[string]any:
		return "a list"
	}
	return "a date or time"
}
