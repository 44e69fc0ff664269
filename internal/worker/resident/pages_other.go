//go:build !linux

package resident

func preferHugePages([]byte) {}
