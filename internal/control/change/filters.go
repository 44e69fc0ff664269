package change

import (
	"fmt"
	"slices"
	"strings"

	"mapbr/filter"
	"mapbr/internal/format/textfile"
)

// compareFilters matches filters by name. Their order is a setting of its own, because the first match decides.
func (r *Report) compareFilters(before, after []filter.Filter) {
	kept := map[string]bool{}
	match(before, after, func(f *filter.Filter) string { return f.Name }, func(was, is *filter.Filter) {
		c := Change{Name: either(was, is).Name}
		switch {
		case was == nil:
			c.Action, c.Values = Added, filterDifferences(new(filter.Filter), is)
		case is == nil:
			c.Action, c.Values = Removed, filterDifferences(was, new(filter.Filter))
		default:
			c.Action, c.Values, kept[c.Name] = Changed, filterDifferences(was, is), true
		}
		if len(c.Values) > 0 {
			r.list("filter", func() Change { return c })
		}
	})

	was, is := filterOrder(before, kept), filterOrder(after, kept)
	for i := range was {
		if was[i] != is[i] {
			v := Value{"the order of filters", listText(was[i:]), listText(is[i:])}
			r.list("setting", func() Change { return Change{Action: Changed, Values: []Value{v}} })
			return
		}
	}
}

func filterOrder(filters []filter.Filter, kept map[string]bool) (names []string) {
	for _, f := range filters {
		if kept[f.Name] {
			names = append(names, textfile.Quote(f.Name))
		}
	}
	return names
}

func filterDifferences(was, is *filter.Filter) []Value {
	type limit struct {
		Action filter.Action
		Rate   filter.Rate
		Burst  string
	}
	limitOf := func(f *filter.Filter) limit {
		if f.Action != filter.Limit {
			return limit{Action: f.Action}
		}
		return limit{f.Action, f.Rate, f.Burst.String()}
	}
	return slices.Concat(
		differences("", limitOf(was), limitOf(is)),
		listDifference("direction", was.Direction, is.Direction), listDifference("protocol", was.Protocol, is.Protocol),
		listDifference("remote", was.Remote, is.Remote), listDifference("remote_port", was.RemotePort, is.RemotePort),
		listDifference("subscriber", was.Subscriber, is.Subscriber), listDifference("subscriber_port", was.SubscriberPort, is.SubscriberPort),
	)
}

// listDifference ignores the order of the items. Of long lists it shows only those that the other lacks.
func listDifference[T comparable](key string, was, is []T) []Value {
	gone, come := lacking(was, is), lacking(is, was)
	switch {
	case len(gone)+len(come) == 0 && (was == nil) == (is == nil):
		return nil
	case was == nil, is == nil, max(len(was), len(is)) <= maxShown:
		return []Value{{key, listText(was), listText(is)}}
	}
	with := func(all, own []T) string {
		if len(own) == 0 {
			return textfile.Plural(len(all), "item")
		}
		return textfile.Plural(len(all), "item") + " with " + listText(own)
	}
	return []Value{{key, with(was, gone), with(is, come)}}
}

// lacking returns the items of a list that the other lacks.
func lacking[T comparable](list, other []T) []T {
	has := make(map[T]bool, len(other))
	for _, item := range other {
		has[item] = true
	}
	return slices.DeleteFunc(slices.Clone(list), func(item T) bool { return has[item] })
}

// maxShown is how many items of a list a change names.
const maxShown = 5

func listText[T any](list []T) string {
	if list == nil {
		return ""
	}
	var items []string
	for _, item := range list[:min(len(list), maxShown)] {
		items = append(items, fmt.Sprint(item))
	}
	if more := len(list) - maxShown; more > 0 {
		items = append(items, "and "+textfile.Count(more)+" more")
	}
	return "[" + strings.Join(items, ", ") + "]"
}
