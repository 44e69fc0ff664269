package change

import (
	"cmp"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"mapbr/config"
)

// liveSettings returns what differs among the settings that a reload may change.
func liveSettings(before, after *config.Config) []Value {
	return slices.Concat(
		differences("icmp.", before.ICMP, after.ICMP), differences("host.", before.Host, after.Host),
		differences("reload.", before.Reload, after.Reload), differences("history.", before.History, after.History),
		differences("sflow.", before.SFlow, after.SFlow),
	)
}

// NeedsRestart returns what differs among the settings that a relay reads only when it
// starts. It lists the exceptions, so that a new setting needs a restart by default.
func NeedsRestart(before, after *config.Config) []Value {
	values := differences("", *before, *after, "ICMP", "Host", "Reload", "History", "SFlow", "Filters", "Text", "Table", "Ports", "Path", "Warnings")
	if was, is := portNames(before), portNames(after); !slices.Equal(was, is) {
		return append(values, Value{"the list of ports", fmt.Sprintf("%q", was), fmt.Sprintf("%q", is)})
	}
	for i, port := range before.Ports {
		values = append(values, differences(fmt.Sprintf("port %q ", port.Name), port, after.Ports[i])...)
	}
	return values
}

func portNames(c *config.Config) (names []string) {
	for _, port := range c.Ports {
		names = append(names, port.Name)
	}
	return names
}

// String returns the key with both of its values.
func (v Value) String() string {
	return fmt.Sprintf("%s from %s to %s", v.Key, cmp.Or(v.From, "unset"), cmp.Or(v.To, "unset"))
}

// differences compares the exported fields of two structs, and names them as a
// configuration file does.
func differences(prefix string, before, after any, skip ...string) (values []Value) {
	a, b := reflect.ValueOf(before), reflect.ValueOf(after)
	for field := range a.Type().Fields() {
		if !field.IsExported() || slices.Contains(skip, field.Name) {
			continue
		}
		was, is := reflect.Indirect(a.FieldByIndex(field.Index)), reflect.Indirect(b.FieldByIndex(field.Index))
		if isTable(was) && isTable(is) {
			values = append(values, differences(prefix+keyName(field.Name)+".", was.Interface(), is.Interface())...)
		} else if from, to := text(was), text(is); from != to {
			values = append(values, Value{prefix + keyName(field.Name), from, to})
		}
	}
	return values
}

func isTable(v reflect.Value) bool {
	return v.Kind() == reflect.Struct && !v.Type().Implements(reflect.TypeFor[fmt.Stringer]())
}

func text(v reflect.Value) string {
	switch kind := v.Kind(); {
	case isTable(v):
		return "set"
	case kind == reflect.Invalid, kind == reflect.Struct && v.IsZero(), (kind == reflect.Slice || kind == reflect.String) && v.Len() == 0:
		return ""
	case kind == reflect.String, v.Type() == reflect.TypeFor[[]string]():
		return fmt.Sprintf("%q", v.Interface())
	}
	return fmt.Sprint(v.Interface())
}

var (
	mixedCase = strings.NewReplacer("IPv", "Ipv", "CPUs", "Cpus")
	wordStart = regexp.MustCompile(`([a-z0-9])([A-Z])|([A-Z])([A-Z][a-z])`)
)

// keyName turns EALArgs into eal_args.
func keyName(field string) string {
	return strings.ToLower(wordStart.ReplaceAllString(mixedCase.Replace(field), "${1}${3}_${2}${4}"))
}
