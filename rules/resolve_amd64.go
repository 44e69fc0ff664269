package rules

import "mapbr/internal/lanes"

// walkWide is trie.find for the lanes below end. It returns those that are claimed.
//
//go:noescape
func walkWide(t *trie, b *Batch, end int) (claimed lanes.Set)

// deriveWide is Table.apply for the lanes below end.
//
//go:noescape
func deriveWide(formulas *formula, b *Batch, end int)

// prefetchSlots starts to load the slots with the given indexes.
//
//go:noescape
func prefetchSlots(slots *slot, at *[lanes.Count]uint32)
