package ce

import (
	"cmp"
	"net/netip"
	"slices"

	"mapbr/internal/ce/branch"
	"mapbr/internal/format/tomlfile"
)

// A failoverMode says how a SAM branch falls back to another root (draft section 2.3).
type failoverMode uint8

const (
	// failoverDefault changes nothing until a root that has answered stops. A root need not
	// return probes, so one that never did may well be working.
	failoverDefault failoverMode = iota
	// failoverStrict always uses the first prefix whose probes come back.
	failoverStrict
	failoverOff
)

func readFailover(t *tomlfile.Table) failoverMode {
	switch on := t.Bool("failover", true); {
	case !t.Has("failover"):
		return failoverDefault
	case on:
		return failoverStrict
	}
	return failoverOff
}

func (s samShare) is4() bool { return s.Prefix.Address().Is4() }

// assess gives each share that is probed its state, and says whether new connections avoid it.
func (b *samBranch) assess(shares []samShare) {
	for i, s := range shares {
		mustAnswer := b.failover == failoverStrict || s.probe.IsValid()
		hasFallback := slices.ContainsFunc(shares, func(o samShare) bool {
			return !o.isDelegated() && o.is4() == s.is4() && (o.Root != s.Root || o.probe.IsValid())
		})
		if b.failover == failoverOff || s.isDelegated() || !mustAnswer && !hasFallback {
			continue
		}
		state := cmp.Or(b.states[s.Prefix], branch.Answering)
		shares[i].state = state
		shares[i].avoided = state == branch.Silent || state == branch.Unanswered && mustAnswer
	}
}

// usable returns the shares that the host uses itself. New connections use the first of each IP
// version, so those that are avoided come last.
func usable(shares []samShare) []samShare {
	var preferred, avoided []samShare
	for _, s := range shares {
		switch {
		case s.isDelegated():
		case s.avoided:
			avoided = append(avoided, s)
		default:
			preferred = append(preferred, s)
		}
	}
	return append(preferred, avoided...)
}

// source returns the address that new connections of one IP version get. It is invalid where
// Linux may choose.
func (b *samBranch) source(own []samShare, ipv4 bool) netip.Addr {
	first := slices.IndexFunc(own, func(s samShare) bool { return s.is4() == ipv4 })
	avoiding := slices.ContainsFunc(own, func(s samShare) bool { return s.is4() == ipv4 && s.avoided })
	if first < 0 || b.failover != failoverStrict && !avoiding {
		return netip.Addr{}
	}
	return own[first].Prefix.Address()
}
