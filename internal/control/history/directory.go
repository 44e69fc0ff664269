package history

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// The history says who held each address, so other users may not read it.
const directoryMode, fileMode = 0o750, 0o640

// A Mark is a small file in the state directory. Marks are kept out of the store, so that they
// work when it is damaged. One without text needs no free block on the disk.
type Mark string

// The marks.
const (
	Running     Mark = "running" // holds the path of the relay's socket; a clean stop removes it
	Drained     Mark = "drained"
	DrainedKeep Mark = "drained-keep"
	StartFailed Mark = "start-failed" // holds the ID of the files, and the error
)

// A Directory is a state directory that one relay has locked.
type Directory struct {
	Path    string
	lock    *os.File
	backlog string // the path of the backlog's mark, or ""; only the store's writer uses it
}

// Lock makes the directory if need be, and fails with ErrInUse if another relay has it.
func Lock(path string) (*Directory, error) {
	if err := os.MkdirAll(path, directoryMode); err != nil {
		return nil, &Error{path, err}
	}
	lock, err := os.Open(path)
	if err != nil {
		return nil, &Error{path, err}
	}
	if err = unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		err = ErrInUse
	}
	if err != nil {
		lock.Close()
		return nil, &Error{path, err}
	}
	return &Directory{Path: path, lock: lock}, nil
}

// Close lets another relay have the directory.
func (d *Directory) Close() { d.lock.Close() }

// Set returns once the mark is on disk.
func (d *Directory) Set(m Mark, text string) error {
	if err := os.WriteFile(filepath.Join(d.Path, string(m)), []byte(text), fileMode); err != nil {
		return &Error{d.Path, err}
	}
	return d.sync()
}

// Clear returns once the marks are gone from the disk.
func (d *Directory) Clear(marks ...Mark) error {
	for _, m := range marks {
		if err := os.Remove(filepath.Join(d.Path, string(m))); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return &Error{d.Path, err}
		}
	}
	return d.sync()
}

func (d *Directory) sync() error {
	if err := syncDirectory(d.Path); err != nil {
		return &Error{d.Path, err}
	}
	return nil
}

// In reports whether a state directory has the mark, and returns its text.
func (m Mark) In(dir string) (text string, set bool) {
	data, err := os.ReadFile(filepath.Join(dir, string(m)))
	return string(data), err == nil
}

func syncDirectory(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
