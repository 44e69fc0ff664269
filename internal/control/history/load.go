package history

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	bolt "go.etcd.io/bbolt"

	"mapbr/config"
	"mapbr/internal/control/change"
	"mapbr/internal/control/memory"
	"mapbr/rules"
)

// contents are the files of a revision, read back from their chunks.
type contents struct {
	text     []byte
	rules    map[string][]rules.Rule // by domain
	bindings map[string][]rules.Binding
}

// readDomains reads all but the bindings.
func (m *manifest) readDomains(tx *bolt.Tx) (*contents, error) {
	c := &contents{rules: map[string][]rules.Rule{}, bindings: map[string][]rules.Binding{}}
	err := readChunks(tx, m.Text, func(chunk []byte) error {
		c.text = append(c.text, chunk...)
		return nil
	})
	return c, errors.Join(err, readChunks(tx, m.Rules, func(chunk []byte) error {
		for line := range bytes.Lines(chunk) {
			var r storedRule
			if err := json.Unmarshal(line, &r); err != nil {
				return err
			}
			c.rules[r.Domain] = append(c.rules[r.Domain], rules.Rule{
				IPv6Prefix: r.IPv6Prefix, IPv4Prefix: r.IPv4Prefix, EALength: r.EALength, PSIDOffset: r.PSIDOffset,
				PSID: r.PSID, PSIDLength: r.PSIDLength, BRAddress: r.BRAddress, IPv6Suffix: r.IPv6Suffix, Forwarding: r.Forwarding,
			})
		}
		return nil
	}))
}

// readBindings calls use with the bindings of one IPv4 address, or with nil of all.
func (m *manifest) readBindings(tx *bolt.Tx, address []byte, use func(*Binding)) error {
	ids := m.Bindings
	if address != nil {
		// An address may begin in the last chunk that starts below it.
		var below, upTo int
		for start := range slices.Chunk(m.Starts, len(address)) {
			switch bytes.Compare(start, address) {
			case -1:
				below++
				upTo++
			case 0:
				upTo++
			}
		}
		ids = ids[max(below-1, 0)*idSize : upTo*idSize]
	}
	var b Binding
	return readChunks(tx, ids, func(chunk []byte) error {
		for len(chunk) > 0 {
			if chunk = b.decode(chunk); address == nil || b.IPv4 == [4]byte(address) {
				use(&b)
			}
		}
		return nil
	})
}

func (c *contents) parse(path string) (*config.Config, error) {
	return config.Parse(path, c.text, config.Options{
		Records: func(domain string) ([]rules.Rule, []rules.Binding) { return c.rules[domain], c.bindings[domain] },
	})
}

// A Snapshot is a revision, rebuilt.
type Snapshot struct {
	Revision
	Config *config.Config // of its files alone
	Live   Live
}

// These are generous estimates of the bytes that a load takes.
const memoryPerRule, memoryPerBinding = 2048, 200

// Load rebuilds a revision, as if its configuration file lay at the path. It refuses one that does
// not fit in memory, so that a question about the past cannot get the relay killed.
func (s *Store) Load(n uint64, path string) (snapshot Snapshot, err error) {
	var c *contents
	var tooLarge error
	fits := memory.Guard()
	err = s.view(func(tx *bolt.Tx) (err error) {
		if snapshot.Revision, err = getRevision(tx, n); err != nil {
			return err
		}
		m, err := getManifest(tx, snapshot.Files)
		if err != nil {
			return err
		}
		if tooLarge = fits(m.RuleCount*memoryPerRule + (m.BindingCount+int64(snapshot.LiveChanges))*memoryPerBinding); tooLarge != nil {
			return nil // the store is not at fault
		}
		if c, err = m.readDomains(tx); err != nil {
			return err
		}
		if snapshot.Live, err = getLive(tx, &snapshot.Revision, nil); err != nil {
			return err
		}
		return m.readBindings(tx, nil, func(b *Binding) { c.bindings[b.Domain] = append(c.bindings[b.Domain], b.Binding) })
	})
	if tooLarge != nil {
		return snapshot, fmt.Errorf("revision %d %w", n, tooLarge)
	}
	if err == nil {
		snapshot.Config, err = c.parse(path)
	}
	return snapshot, err
}

// InForce returns the configuration with its live changes.
func (s *Snapshot) InForce() *config.Config {
	c := *s.Config
	c.Table = s.Live.Merge(c.Table).Table
	return &c
}

// Diff reports what going from one revision to another changes.
func (s *Store) Diff(from, to uint64) (change.Report, error) {
	before, err := s.Load(from, s.path)
	if err != nil {
		return change.Report{}, err
	}
	after, err := s.Load(to, s.path)
	if err != nil {
		return change.Report{}, err
	}
	report := change.Compare(before.InForce(), after.InForce())
	for _, v := range change.NeedsRestart(before.Config, after.Config) {
		report.Changes = append(report.Changes, change.Change{Action: change.Changed, Kind: "setting", Values: []change.Value{v}})
	}
	return report, nil
}
