package memif

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"
)

const (
	// CacheLine is the alignment of everything in a region.
	CacheLine = 64
	// RegionName is what a region is called in the memory map of a process.
	RegionName = "memif-region"

	hugePage = 2 << 20
)

// Region is memory shared with a server.
type Region struct {
	Bytes []byte
	fd    int
	used  int
}

// NewRegion maps size bytes, on hugepages if asked.
func NewRegion(size int, hugepages bool) (*Region, error) {
	size = roundUp(size, hugePage)
	flags := unix.MFD_CLOEXEC
	if hugepages {
		flags |= unix.MFD_HUGETLB | unix.MFD_HUGE_2MB
	}
	fd, err := unix.MemfdCreate(RegionName, flags)
	if err != nil {
		return nil, fmt.Errorf("make shared memory: %w", err)
	}
	r := &Region{fd: fd}
	if err = unix.Ftruncate(fd, int64(size)); err == nil {
		r.Bytes, err = unix.Mmap(fd, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_POPULATE)
	}
	if err != nil {
		unix.Close(fd)
		return nil, fmt.Errorf("map %d MiB of shared memory: %w", size>>20, err)
	}
	return r, nil
}

// Footprint is how much of a region Take(size) uses.
func Footprint(size int) int { return roundUp(size, CacheLine) }

// Take sets size bytes aside and returns their offset.
func (r *Region) Take(size int) uint32 {
	offset := r.used
	r.used += Footprint(size)
	return uint32(offset)
}

// Buffer returns the bytes that d describes.
func (r *Region) Buffer(d Descriptor) []byte { return r.Bytes[d.Offset:][:d.Length] }

// Close unmaps the region.
func (r *Region) Close() error { return errors.Join(unix.Munmap(r.Bytes), unix.Close(r.fd)) }

func roundUp(n, unit int) int { return (n + unit - 1) / unit * unit }
