package history

import (
	"bytes"
	"compress/flate"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"io"
	"iter"
	"net/netip"
	"slices"

	"github.com/cespare/xxhash/v2"
	bolt "go.etcd.io/bbolt"

	"mapbr/config"
	"mapbr/rules"
)

const (
	idSize = 16

	// A chunk ends after a record whose hash is a multiple of chunkRecords, or at maxChunk bytes.
	// Its ends depend on the content, so a record that comes or goes changes only its own chunk.
	chunkRecords = 1024
	maxChunk     = 256 << 10

	// writeBatch is how many bytes of chunks one transaction takes, since bbolt holds them in memory.
	// A few copies of a batch must fit in the margin that package memory leaves after a load.
	writeBatch = 2 << 20
)

// Files are a configuration file with its rules and bindings, without any live change.
type Files struct {
	ID string // equal for equal files

	config   *config.Config
	manifest []byte
}

// A manifest lists chunks by their IDs, which stand end to end.
type manifest struct {
	Text     []byte `json:"text"`     // the configuration file
	Rules    []byte `json:"rules"`    // a storedRule in JSON on each line
	Bindings []byte `json:"bindings"` // encoded bindings, ordered by IPv4 address
	// Starts has the first IPv4 address of each chunk of Bindings.
	Starts []byte `json:"starts"`

	RuleCount    int64 `json:"rule_count"`
	BindingCount int64 `json:"binding_count"`
}

type storedRule struct {
	Domain     string       `json:"domain"`
	IPv6Prefix netip.Prefix `json:"ipv6_prefix"`
	IPv4Prefix netip.Prefix `json:"ipv4_prefix"`
	EALength   uint8        `json:"ea_length"`
	PSIDOffset uint8        `json:"psid_offset"`
	PSID       uint16       `json:"psid,omitzero"`
	PSIDLength uint8        `json:"psid_length,omitzero"`
	BRAddress  netip.Addr   `json:"br_address,omitzero"`
	IPv6Suffix netip.Prefix `json:"ipv6_suffix,omitzero"`
	Forwarding bool         `json:"forwarding,omitzero"`
}

// FilesOf identifies a configuration that was loaded from files.
func FilesOf(c *config.Config) *Files {
	var m manifest
	for i, d := range c.Table.Domains() {
		m.RuleCount, m.BindingCount = m.RuleCount+int64(len(d.Rules)), m.BindingCount+int64(c.Table.BindingCount(i))
	}
	for chunk := range chunksOf(bytes.Lines(c.Text)) {
		m.Text = append(m.Text, idOf(chunk)...)
	}
	for chunk := range chunksOf(ruleRecords(c.Table)) {
		m.Rules = append(m.Rules, idOf(chunk)...)
	}
	for chunk := range chunksOf(bindingRecords(c.Table)) {
		m.Bindings, m.Starts = append(m.Bindings, idOf(chunk)...), append(m.Starts, chunk[:4]...)
	}
	encoded, _ := json.Marshal(m) // byte slices always encode
	return &Files{hex.EncodeToString(idOf(encoded)), c, encoded}
}

func idOf(content []byte) []byte {
	sum := sha256.Sum256(content)
	return sum[:idSize]
}

func ruleRecords(t *rules.Table) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for _, d := range t.Domains() {
			for _, r := range d.Rules {
				line, _ := json.Marshal(storedRule{ // addresses and numbers always encode
					d.Name, r.IPv6Prefix, r.IPv4Prefix, r.EALength, r.PSIDOffset, r.PSID, r.PSIDLength, r.BRAddress, r.IPv6Suffix, r.Forwarding,
				})
				if !yield(append(line, '\n')) {
					return
				}
			}
		}
	}
}

func bindingRecords(t *rules.Table) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		var record []byte
		for s := range t.Bindings() {
			b := BindingOf(&s)
			if record = b.appendTo(record[:0]); !yield(record) {
				return
			}
		}
	}
}

// chunksOf joins records into chunks. The next chunk overwrites the one before.
func chunksOf(records iter.Seq[[]byte]) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		var chunk []byte
		for record := range records {
			if chunk = append(chunk, record...); xxhash.Sum64(record)%chunkRecords == 0 || len(chunk) >= maxChunk {
				if !yield(chunk) {
					return
				}
				chunk = chunk[:0]
			}
		}
		if len(chunk) > 0 {
			yield(chunk)
		}
	}
}

func (s *Store) has(bucket, key []byte) (found bool, err error) {
	err = s.view(func(tx *bolt.Tx) error {
		found = tx.Bucket(bucket).Get(key) != nil
		return nil
	})
	return found, err
}

// putFiles writes the chunks that the store lacks, and then the manifest. The files may be nil.
func (s *Store) putFiles(f *Files) error {
	if f == nil {
		return nil
	}
	if found, err := s.has(filesBucket, []byte(f.ID)); found || err != nil {
		return err
	}
	w := chunkWriter{store: s, batch: map[string][]byte{}}
	for _, records := range []iter.Seq[[]byte]{bytes.Lines(f.config.Text), ruleRecords(f.config.Table), bindingRecords(f.config.Table)} {
		for chunk := range chunksOf(records) {
			if err := w.add(chunk); err != nil {
				return err
			}
		}
	}
	return s.update(func(tx *bolt.Tx) error {
		return errors.Join(w.flush(tx), tx.Bucket(filesBucket).Put([]byte(f.ID), f.manifest))
	})
}

// A chunkWriter compresses new chunks, and writes them in batches.
type chunkWriter struct {
	store      *Store
	compressor *flate.Writer
	batch      map[string][]byte // by ID
	size       int
}

func (w *chunkWriter) add(chunk []byte) error {
	id := idOf(chunk)
	if found, err := w.store.has(chunksBucket, id); found || err != nil {
		return err
	}
	if w.compressor == nil {
		w.compressor, _ = flate.NewWriter(nil, flate.BestSpeed) // the level is valid
	}
	var packed bytes.Buffer
	w.compressor.Reset(&packed)
	_, err := w.compressor.Write(chunk)
	if err := errors.Join(err, w.compressor.Close()); err != nil {
		return err
	}
	w.batch[string(id)] = packed.Bytes()
	if w.size += packed.Len(); w.size >= writeBatch {
		return w.store.update(w.flush)
	}
	return nil
}

func (w *chunkWriter) flush(tx *bolt.Tx) error {
	for id, packed := range w.batch {
		if err := tx.Bucket(chunksBucket).Put([]byte(id), packed); err != nil {
			return err
		}
	}
	w.batch, w.size = map[string][]byte{}, 0
	return nil
}

func getManifest(tx *bolt.Tx, id string) (m manifest, err error) {
	encoded := tx.Bucket(filesBucket).Get([]byte(id))
	if hex.EncodeToString(idOf(encoded)) != id {
		return m, damaged("the files %s are missing, or fail their checksum", id)
	}
	return m, json.Unmarshal(encoded, &m)
}

// readChunks calls use with the content of each chunk, which the next one overwrites.
func readChunks(tx *bolt.Tx, ids []byte, use func(chunk []byte) error) error {
	var chunk bytes.Buffer
	for id := range slices.Chunk(ids, idSize) {
		chunk.Reset()
		_, err := io.Copy(&chunk, flate.NewReader(bytes.NewReader(tx.Bucket(chunksBucket).Get(id))))
		if err != nil || !bytes.Equal(idOf(chunk.Bytes()), id) {
			return damaged("the chunk %x is missing, or fails its checksum", id)
		}
		if err := use(chunk.Bytes()); err != nil {
			return err
		}
	}
	return nil
}
