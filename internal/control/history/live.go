package history

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	bolt "go.etcd.io/bbolt"

	"mapbr/rules"
)

// A Binding names its domain, so that it keeps its meaning from one configuration to the next.
type Binding struct {
	Domain string
	rules.Binding
}

// BindingOf converts a table's binding. A BR address that is the domain's is left out, so that
// the binding follows when the domain gets another.
func BindingOf(s *rules.Subscriber) Binding {
	b := Binding{s.Domain.Name, rules.Binding{
		IPv4: s.IPv4.Addr().As4(), PSID: s.Ports.ID, PSIDLength: s.Ports.Length, IPv6: s.IPv6Address.As16(),
	}}
	if s.BRAddress != s.Domain.BRAddress {
		b.BRAddress = s.BRAddress.As16()
	}
	return b
}

func (b Binding) String() string {
	name := netip.AddrFrom4(b.IPv4).String()
	if b.PSIDLength > 0 {
		name += fmt.Sprintf(" psid %d/%d", b.PSID, b.PSIDLength)
	}
	return fmt.Sprintf("%s in %q", name, b.Domain)
}

// fixedSize is the size of an encoded binding without the domain's name.
const fixedSize = 4 + 1 + 2 + 16 + 16 + 2

// appendTo encodes the binding. The IPv4 address comes first, so that encodings sort by it.
func (b *Binding) appendTo(out []byte) []byte {
	out = append(append(out, b.IPv4[:]...), b.PSIDLength)
	out = binary.BigEndian.AppendUint16(out, b.PSID)
	out = append(append(out, b.IPv6[:]...), b.BRAddress[:]...)
	out = binary.BigEndian.AppendUint16(out, uint16(len(b.Domain)))
	return append(out, b.Domain...)
}

// decode reads the binding at the start of in, and returns what follows it. Decoding many into
// one variable allocates a name only where the domain changes.
func (b *Binding) decode(in []byte) (rest []byte) {
	b.IPv4, b.PSIDLength, b.PSID = [4]byte(in), in[4], binary.BigEndian.Uint16(in[5:])
	b.IPv6, b.BRAddress = [16]byte(in[7:]), [16]byte(in[23:])
	end := fixedSize + int(binary.BigEndian.Uint16(in[39:]))
	if name := in[fixedSize:end]; string(name) != b.Domain {
		b.Domain = string(name)
	}
	return in[end:]
}

func (b Binding) compare(other Binding) int {
	if c := bytes.Compare(b.IPv4[:], other.IPv4[:]); c != 0 {
		return c
	}
	return cmp.Or(cmp.Compare(b.PSIDLength, other.PSIDLength), cmp.Compare(b.PSID, other.PSID),
		bytes.Compare(b.IPv6[:], other.IPv6[:]), bytes.Compare(b.BRAddress[:], other.BRAddress[:]), cmp.Compare(b.Domain, other.Domain))
}

// Live is how the bindings in force differ from those of the files. It has Bound for a binding
// that the files lack, and Unbound for one that only they have. A change and its undoing cancel.
type Live map[Binding]int8

// The values in Live.
const (
	Bound   = 1
	Unbound = -1
)

// Add counts a change of one binding.
func (l Live) Add(b Binding, n int8) {
	if l[b] += n; l[b] == 0 {
		delete(l, b)
	}
}

// Minus returns what must be added to other to give l.
func (l Live) Minus(other Live) Live {
	difference := Live{}
	maps.Copy(difference, l)
	for b, n := range other {
		difference.Add(b, -n)
	}
	return difference
}

func (l Live) sorted() []Binding { return slices.SortedFunc(maps.Keys(l), Binding.compare) }

// A Merge is the outcome of laying live changes on the table of some files.
type Merge struct {
	Table *rules.Table
	Live  Live // without the changes that the files have caught up with

	Overriding []Binding // live bindings that displace one of the files'
	Dropped    []error   // why each live binding that has no place in the table has none
}

// Merge lays the live changes on a table. A live binding wins over those of the table. An unbinding
// holds only against the subscriber who was unbound.
func (l Live) Merge(table *rules.Table) Merge {
	m := Merge{Table: table, Live: Live{}}
	if len(l) == 0 {
		return m
	}
	domains := map[string]int{}
	for i, d := range table.Domains() {
		domains[d.Name] = i
	}
	e, changes := table.Edit(), l.sorted()
	for _, b := range changes { // removals come first, so that they cannot undo a live binding
		if l[b] < 0 {
			b.BRAddress = [16]byte{}
			_ = e.Unbind(rules.AnyDomain, b.Binding) // if the files no longer have it, they have caught up
		}
	}
	for _, b := range changes {
		if l[b] < 0 {
			continue
		}
		err := errors.New("the domain is gone")
		if domain, found := domains[b.Domain]; found {
			if err = e.Bind(domain, b.Binding, false); errors.Is(err, rules.ErrPortsTaken) {
				m.Overriding, err = append(m.Overriding, b), e.Bind(domain, b.Binding, true)
			}
		}
		if err != nil {
			m.Dropped = append(m.Dropped, fmt.Errorf("%v: %w", b, err))
		}
	}
	for s, added := range e.Changes() {
		m.Live.Add(BindingOf(&s), Sign(added))
	}
	m.Table = e.Table()
	return m
}

// Sign returns Bound for a binding that was added, and Unbound for one that was removed.
func Sign(added bool) int8 {
	if added {
		return Bound
	}
	return Unbound
}

func putLive(tx *bolt.Tx, revision uint64, edits Live) error {
	rows := tx.Bucket(liveBucket)
	for _, b := range edits.sorted() { // bbolt takes quadratic time for many keys out of order
		key := binary.BigEndian.AppendUint64(b.appendTo(nil), revision)
		if err := putChecked(rows, key, []byte{byte(edits[b])}); err != nil {
			return err
		}
	}
	return nil
}

// A liveRow is a row of the bucket live.
type liveRow struct {
	binding  []byte // encoded
	revision uint64
	change   int8
}

func decodeRow(key, stored []byte) (liveRow, error) {
	value, err := checked(key, stored)
	if err != nil {
		return liveRow{}, err
	}
	end := len(key) - 8
	return liveRow{key[:end], binary.BigEndian.Uint64(key[end:]), int8(value[0])}, nil
}

// getLive returns the live changes of a revision: of one IPv4 address, or with nil of all.
func getLive(tx *bolt.Tx, r *Revision, address []byte) (Live, error) {
	live, c := Live{}, tx.Bucket(liveBucket).Cursor()
	var b Binding
	for key, stored := c.Seek(address); key != nil && bytes.HasPrefix(key, address); key, stored = c.Next() {
		row, err := decodeRow(key, stored)
		if err != nil {
			return nil, err
		}
		if row.revision <= r.Number {
			b.decode(row.binding)
			live.Add(b, row.change)
		}
	}
	if address == nil && len(live) != r.LiveChanges {
		return nil, damaged("revision %d has %d of its %d live changes", r.Number, len(live), r.LiveChanges)
	}
	return live, nil
}

// Live returns the live changes of a revision.
func (s *Store) Live(n uint64) (live Live, err error) {
	err = s.view(func(tx *bolt.Tx) error {
		r, err := getRevision(tx, n)
		if err == nil {
			live, err = getLive(tx, &r, nil)
		}
		return err
	})
	return live, err
}
