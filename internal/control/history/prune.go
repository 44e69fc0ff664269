package history

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	bolt "go.etcd.io/bbolt"
)

// pruneBatch is the most keys that one transaction of Prune touches, so that a live change
// never waits long for it. The store is whole after each.
const pruneBatch = 500

// Prune deletes the revisions that were replaced before the cutoff, and then the oldest ones while
// the store holds more than maxSize bytes. It keeps the latest. It returns how many it deleted.
func (s *Store) Prune(cutoff time.Time, maxSize int) (deleted uint64, err error) {
	s.cache.Store(nil) // an idle relay has no use for it
	for {
		var oldest, keep uint64
		err := s.view(func(tx *bolt.Tx) error {
			var latest uint64
			oldest, latest = bounds(tx)
			keep = inForceAt(tx, cutoff)
			if keep < latest && s.usedBytes(tx) > maxSize {
				keep = max(keep, oldest+(latest-oldest+9)/10) // a tenth at once, because each round reads all live rows
			}
			return nil
		})
		if err != nil || keep == oldest {
			return deleted, err
		}
		if err := errors.Join(s.deleteBefore(revisionsBucket, keep), s.deleteBefore(stepsBucket, keep)); err != nil {
			return deleted, err
		}
		deleted += keep - oldest
		if err := errors.Join(s.foldLive(keep), s.sweepFiles(keep)); err != nil {
			return deleted, err
		}
	}
}

// inForceAt returns the latest revision that is sure to have begun before the cutoff, or else the
// oldest. One from a clock that was set back may be younger than it says, so it does not count.
func inForceAt(tx *bolt.Tx, cutoff time.Time) uint64 {
	found, latest := bounds(tx)
	var highest time.Time
	for n := found; n <= latest; n++ {
		switch r, err := getRevision(tx, n); {
		case err != nil: // a damaged revision goes with those around it
		case !r.Time.Before(cutoff):
			return found
		case !r.Time.Before(highest):
			found, highest = n, r.Time
		}
	}
	return found
}

func (s *Store) usedBytes(tx *bolt.Tx) int {
	stats := s.db.Stats()
	return int(tx.Size()) - (stats.FreePageN+stats.PendingPageN)*s.db.Info().PageSize
}

// deleteBefore deletes the keys below a revision's number, oldest first.
func (s *Store) deleteBefore(bucket []byte, number uint64) error {
	for more := true; more; {
		err := s.update(func(tx *bolt.Tx) error {
			var keys [][]byte
			c := tx.Bucket(bucket).Cursor()
			for key, _ := c.First(); key != nil && binary.BigEndian.Uint64(key) < number && len(keys) < pruneBatch; key, _ = c.Next() {
				keys = append(keys, bytes.Clone(key))
			}
			more = len(keys) == pruneBatch
			return deleteKeys(tx.Bucket(bucket), keys)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func deleteKeys(b *bolt.Bucket, keys [][]byte) error {
	for _, key := range keys {
		if err := b.Delete(key); err != nil {
			return err
		}
	}
	return nil
}

// A fold replaces some rows of one binding by their sum, which goes into the last of them.
type fold struct {
	keys [][]byte
	sum  int8
}

// foldLive leaves at most one row for each binding up to the oldest revision. It looks for such rows
// outside any write transaction, which is safe because only it changes them.
func (s *Store) foldLive(oldest uint64) error {
	for from := []byte{}; from != nil; {
		var folds []fold
		err := s.view(func(tx *bolt.Tx) (err error) {
			folds, from, err = findFolds(tx, from, oldest)
			return err
		})
		if err == nil && len(folds) > 0 {
			err = s.update(func(tx *bolt.Tx) (err error) {
				rows := tx.Bucket(liveBucket)
				for _, f := range folds {
					if err = errors.Join(err, deleteKeys(rows, f.keys)); f.sum != 0 {
						err = errors.Join(err, putChecked(rows, f.keys[len(f.keys)-1], []byte{byte(f.sum)}))
					}
				}
				return err
			})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// findFolds returns a batch of folds from a key on, and the key at which to go on, or nil.
func findFolds(tx *bolt.Tx, from []byte, oldest uint64) (folds []fold, next []byte, err error) {
	c, touched := tx.Bucket(liveBucket).Cursor(), 0
	var open fold
	var binding []byte
	for key, stored := c.Seek(from); key != nil && next == nil; key, stored = c.Next() {
		row, err := decodeRow(key, stored)
		if err != nil {
			return nil, nil, err
		}
		if row.revision > oldest {
			continue
		}
		if !bytes.Equal(row.binding, binding) {
			if len(open.keys) > 1 {
				folds = append(folds, open)
			}
			open, binding = fold{}, row.binding
		}
		open.keys, open.sum = append(open.keys, bytes.Clone(key)), open.sum+row.change
		if len(open.keys) > 1 {
			if touched += 2; touched >= pruneBatch {
				next = bytes.Clone(key)
			}
		}
	}
	if len(open.keys) > 1 {
		folds = append(folds, open)
	}
	return folds, next, nil
}

// sweepFiles deletes the files and chunks that no revision from the oldest on has.
func (s *Store) sweepFiles(oldest uint64) error {
	s.sweeping.Lock()
	defer s.sweeping.Unlock()
	var firstUse uint64
	var files, chunks [][]byte
	err := s.view(func(tx *bolt.Tx) error {
		var ids []string
		c := tx.Bucket(usesBucket).Cursor()
		for key, id := c.First(); key != nil; key, id = c.Next() {
			if n := binary.BigEndian.Uint64(key); n <= oldest {
				firstUse, ids = n, nil
			}
			ids = append(ids, string(id))
		}
		needed := map[string]bool{}
		for _, id := range ids {
			m, err := getManifest(tx, id)
			if err != nil {
				return err
			}
			needed[id] = true
			for chunk := range slices.Chunk(slices.Concat(m.Text, m.Rules, m.Bindings), idSize) {
				needed[string(chunk)] = true
			}
		}
		files, chunks = keysNotIn(tx.Bucket(filesBucket), needed), keysNotIn(tx.Bucket(chunksBucket), needed)
		return nil
	})
	if err != nil {
		return err
	}
	// What refers goes before what it refers to.
	if err := s.deleteBefore(usesBucket, firstUse); err != nil {
		return err
	}
	if err := s.deleteAll(filesBucket, files); err != nil {
		return err
	}
	return s.deleteAll(chunksBucket, chunks)
}

func keysNotIn(b *bolt.Bucket, needed map[string]bool) (keys [][]byte) {
	c := b.Cursor()
	for key, _ := c.First(); key != nil; key, _ = c.Next() {
		if !needed[string(key)] {
			keys = append(keys, bytes.Clone(key))
		}
	}
	return keys
}

func (s *Store) deleteAll(bucket []byte, keys [][]byte) error {
	for batch := range slices.Chunk(keys, pruneBatch) {
		if err := s.update(func(tx *bolt.Tx) error { return deleteKeys(tx.Bucket(bucket), batch) }); err != nil {
			return err
		}
	}
	return nil
}
