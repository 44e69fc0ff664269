// Package history keeps the revisions of a relay's configuration in its state directory, and
// answers from them who held an address at a given time.
//
// The store is a bbolt database. Numbers in keys are big-endian, so that keys sort by them.
//
//	bucket     key                value
//	meta       "format"           the format version
//	revisions  number             a Revision in JSON, and a checksum
//	steps      number             empty: this revision's time is before that of the one before it
//	uses       number             the ID of the files that are in force from this revision on
//	files      ID                 a manifest in JSON: the chunks that the files consist of
//	chunks     ID                 a piece of the files, compressed with DEFLATE
//	live       binding, number    +1 or -1, and a checksum: this revision made a live change
//
// An ID is the start of the SHA-256 of the content. The bindings of a revision are those of its
// files, with the sum of the rows in live up to its number.
package history

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
	"golang.org/x/sys/unix"
)

const (
	storeName = "history.db"
	format    = "1"

	// mapSize is address space, and not memory. While the file fits in it, a reader never makes a
	// writer wait.
	mapSize = 16 << 30
	// growthStep is how much the file grows at a time.
	growthStep = 256 << 10
	// ampleRoom is the free space below which the disk counts as nearly full.
	ampleRoom = 64 << 20
	// readerPatience is how long a relay waits for brctl to finish reading the store.
	readerPatience = time.Minute
)

var (
	metaBucket, revisionsBucket, stepsBucket, usesBucket = []byte("meta"), []byte("revisions"), []byte("steps"), []byte("uses")
	filesBucket, chunksBucket, liveBucket                = []byte("files"), []byte("chunks"), []byte("live")

	formatKey = []byte("format")
)

// ErrInUse means that another process has the store or its directory open.
var ErrInUse = errors.New("another process is using it")

// ErrDamaged means that the store may have lost revisions.
var ErrDamaged = errors.New("the store is damaged")

// An Error is a failure of the disk or of the store, as opposed to a question that has no answer.
type Error struct {
	Path string
	Err  error
}

func (e *Error) Error() string { return fmt.Sprintf("the state in %s: %v", e.Path, e.Err) }
func (e *Error) Unwrap() error { return e.Err }

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrDamaged, fmt.Errorf(format, args...))
}

// A Store is safe for use by many goroutines, but calls of Append must not overlap.
type Store struct {
	path   string
	db     *bolt.DB
	file   *os.File
	broken atomic.Pointer[Error] // once this is set, the database is not touched again

	unmarkedGap atomic.Pointer[time.Time] // see AssumeGap

	// sweeping keeps Prune from deleting the chunks of files that Append has yet to refer to.
	sweeping sync.Mutex
	last     Revision // as Append knows it
	cache    atomic.Pointer[cachedDomains]
}

// Open opens the store in a directory for writing, and makes it if there is none.
func Open(dir string) (*Store, error) {
	s := &Store{path: filepath.Join(dir, storeName)}
	if !Exists(dir) {
		if err := create(s.path); err != nil {
			return nil, &Error{s.path, err}
		}
	}
	if err := s.open(bolt.Options{Timeout: readerPatience, InitialMmapSize: mapSize, FreelistType: bolt.FreelistMapType}); err != nil {
		return nil, err
	}
	return s, nil
}

// OpenReadOnly fails with ErrInUse while a relay has the store open.
func OpenReadOnly(dir string) (*Store, error) {
	if !Exists(dir) {
		return nil, fmt.Errorf("%s holds no history; name the directory in the relay's [mgmt] state", dir)
	}
	s := &Store{path: filepath.Join(dir, storeName)}
	if err := s.open(bolt.Options{Timeout: time.Millisecond, ReadOnly: true}); err != nil {
		return nil, err
	}
	return s, nil
}

// Exists reports whether a directory has a store, sound or not.
func Exists(dir string) bool {
	_, err := os.Lstat(filepath.Join(dir, storeName))
	return !errors.Is(err, fs.ErrNotExist)
}

// create builds the store under another name, so that a crash or a full disk leaves no half of one.
func create(path string) error {
	draft := path + ".new"
	_ = os.Remove(draft) // there is none, unless a crash left it
	defer os.Remove(draft)
	db, err := bolt.Open(draft, fileMode, nil)
	if err != nil {
		return err
	}
	err = db.Update(func(tx *bolt.Tx) error {
		for _, name := range [][]byte{metaBucket, revisionsBucket, stepsBucket, usesBucket, filesBucket, chunksBucket, liveBucket} {
			if _, err := tx.CreateBucket(name); err != nil {
				return err
			}
		}
		return tx.Bucket(metaBucket).Put(formatKey, []byte(format))
	})
	if err := errors.Join(err, db.Close()); err != nil {
		return err
	}
	if err := os.Rename(draft, path); err != nil {
		return err
	}
	return syncDirectory(filepath.Dir(path))
}

func (s *Store) open(options bolt.Options) error {
	options.OpenFile = func(path string, flags int, mode os.FileMode) (_ *os.File, err error) {
		if info, err := os.Stat(path); err == nil && (!info.Mode().IsRegular() || info.Size() == 0) {
			return nil, damaged("it is empty, or not a file") // bbolt would make a new store of an empty file
		}
		s.file, err = os.OpenFile(path, flags&^os.O_CREATE, mode)
		return s.file, err
	}
	err := s.guard(func() (err error) {
		switch s.db, err = bolt.Open(s.path, fileMode, &options); {
		case errors.Is(err, bolterrors.ErrTimeout):
			return ErrInUse
		case errors.Is(err, bolterrors.ErrInvalid), errors.Is(err, bolterrors.ErrChecksum), errors.Is(err, bolterrors.ErrVersionMismatch):
			return damaged("%w", err)
		case err != nil:
			return err
		}
		s.db.AllocSize = growthStep
		return s.db.View(func(tx *bolt.Tx) (err error) {
			if err := s.checkFile(tx); err != nil {
				return err
			}
			if found := string(tx.Bucket(metaBucket).Get(formatKey)); found != format {
				return fmt.Errorf("the store has format %.10q, and this version of mapbr knows only %q; use the version that wrote it", found, format)
			}
			s.last, err = lastRevision(tx)
			return err
		})
	})
	if err != nil {
		s.Close()
	}
	return err
}

// Close releases the store.
func (s *Store) Close() {
	if s.db != nil && s.guard(s.db.Close) == nil {
		return
	}
	if s.file != nil { // after a panic bbolt may hold its own locks, so its mapping has to stay
		_ = unix.Flock(int(s.file.Fd()), unix.LOCK_UN) // this fails only if the file is closed already
		s.file.Close()
	}
}

// guard runs a call into bbolt, which panics on a damaged page, and faults on one beyond the end
// of the file. Neither may end the relay.
func (s *Store) guard(call func() error) (err error) {
	if broken := s.broken.Load(); broken != nil {
		return broken
	}
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			broken := &Error{s.path, damaged("%.200v", cause)}
			s.broken.Store(broken)
			err = broken
		}
	}()
	if err = call(); err == nil || errors.Is(err, ErrNotKept) {
		return err
	}
	return &Error{s.path, err}
}

func (s *Store) view(read func(*bolt.Tx) error) error {
	return s.guard(func() error { return s.db.View(read) })
}

// update returns once the transaction is on disk.
func (s *Store) update(write func(*bolt.Tx) error) error {
	return s.guard(func() error {
		return s.db.Update(func(tx *bolt.Tx) error {
			if err := s.checkFile(tx); err != nil {
				return err
			}
			return write(tx)
		})
	})
}

// LooksWritable reports whether a small Append can be expected to succeed. It does not wait for one
// that is under way.
func (s *Store) LooksWritable() bool {
	var disk unix.Statfs_t
	_, err := s.stat()
	return err == nil && s.broken.Load() == nil && unix.Statfs(s.path, &disk) == nil && disk.Bavail*uint64(disk.Bsize) >= ampleRoom
}

// stat describes the open file, if that is still the one in the directory.
func (s *Store) stat() (fs.FileInfo, error) {
	opened, err := s.file.Stat()
	if err != nil {
		return nil, err
	}
	if named, err := os.Stat(s.path); err != nil || !os.SameFile(opened, named) {
		return nil, damaged("it was removed or replaced while it was open")
	}
	return opened, nil
}

// checkFile finds a file that was cut short, removed or replaced. Writes would succeed on it, and
// be lost at the next start.
func (s *Store) checkFile(tx *bolt.Tx) error {
	opened, err := s.stat()
	if err != nil {
		return err
	}
	if opened.Size() < tx.Size() {
		return damaged("it has %d of its %d bytes", opened.Size(), tx.Size())
	}
	return nil
}

func numberKey(n uint64) []byte { return binary.BigEndian.AppendUint64(nil, n) }

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, value)
}

// putChecked stores a value with a checksum, because bbolt has none for its data pages.
func putChecked(b *bolt.Bucket, key, value []byte) error {
	return b.Put(key, binary.BigEndian.AppendUint32(value, checksum(key, value)))
}

// checked returns the value that putChecked was given.
func checked(key, stored []byte) ([]byte, error) {
	if n := len(stored) - crc32.Size; n > 0 && binary.BigEndian.Uint32(stored[n:]) == checksum(key, stored[:n]) {
		return stored[:n], nil
	}
	return nil, damaged("a record is missing, or fails its checksum")
}
