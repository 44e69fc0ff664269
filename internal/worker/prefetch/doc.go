// Package prefetch asks the CPU for memory that a worker will soon use, so that the waits overlap.
// Go has no such instruction of its own.
package prefetch
