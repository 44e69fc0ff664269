//go:build !linux

package reasm

func preferHugePages([]byte) {}
