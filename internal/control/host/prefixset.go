package host

import (
	"fmt"
	"net/netip"
	"slices"

	"mapbr/internal/reconcile"
)

// A prefixSet mirrors addresses or routes that were given to the kernel.
type prefixSet map[netip.Prefix]bool

// update changes the set to the given prefixes. It adds before it removes, so that an
// address which both old and new prefixes cover is always covered. After an error, the
// next call continues from there.
func (s prefixSet) update(prefixes []netip.Prefix, add, remove func(netip.Prefix) error) error {
	wanted := make(prefixSet, len(prefixes))
	for _, p := range prefixes {
		wanted[p] = true
		if s[p] {
			continue
		}
		if _, err := reconcile.Created(add(p)); err != nil {
			return fmt.Errorf("adding %s: %w", p, err)
		}
		s[p] = true
	}
	for p := range s {
		if wanted[p] {
			continue
		}
		if err := remove(p); err != nil && !isGone(err) {
			return fmt.Errorf("removing %s: %w", p, err)
		}
		delete(s, p)
	}
	return nil
}

// restore adds again those of the set that are not present, and reports whether there were any.
func (s prefixSet) restore(present []netip.Prefix, add func(netip.Prefix) error) (changed bool, err error) {
	slices.SortFunc(present, netip.Prefix.Compare)
	for p := range s {
		if _, found := slices.BinarySearchFunc(present, p, netip.Prefix.Compare); found {
			continue
		}
		added, err := reconcile.Created(add(p)) // a list may miss what changed while it was made
		if err != nil {
			return changed, fmt.Errorf("adding %s: %w", p, err)
		}
		changed = changed || added
	}
	return changed, nil
}
