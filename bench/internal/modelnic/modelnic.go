// Package modelnic feeds a running relay as a NIC would, and times its workers.
//
// It takes over the burst functions of the relay's devices, and works in rounds. With the clock
// stopped, it writes frames to the buffers of each receive queue and flushes them from the caches.
// With the clock running, it only moves mbufs and writes descriptors, as a driver does. The C
// functions that run while the clock is stopped have "untimed" in their names.
//
// A process can run it once.
package modelnic

/*
#cgo pkg-config: libdpdk
#cgo CFLAGS: -O3
#include <stdlib.h>
#include <rte_ethdev.h>
#include "model.h"
*/
import "C"

import (
	"context"
	"fmt"
	"slices"
	"time"
	"unsafe"

	"mapbr/internal/tool/workload"
)

var nic = &C.nic

// Settings say how frames arrive.
type Settings struct {
	Devices  []string // by port, the names of started devices that receive nothing of their own
	Queues   int      // of each device
	Burst    int      // so many frames are waiting whenever a worker polls
	Cold     bool     // whether frames are flushed from the caches
	Handoffs bool     // whether workers may pass frames to each other
	Duration time.Duration
}

// Result is what a run saw.
type Result struct {
	// Relay and Bare are the nanoseconds that a frame took in each round, with the relay and without.
	Relay, Bare []float64
	Taken       []workload.Span // by stream
	Samples     []Sample        // the first frames that each worker sent
}

// A Sample is a frame that the relay sent.
type Sample struct {
	Port  int
	Frame []byte
}

// Run sends the streams for the duration.
func Run(ctx context.Context, s Settings, streams []workload.Stream) (*Result, error) {
	nic.settings = C.struct_settings{burst: C.uint(s.Burst), cold: C.bool(s.Cold), duration: C.uint64_t(s.Duration)}
	if s.Handoffs {
		nic.settings.settle = C.uint64_t(20 * time.Microsecond)
	}
	queues := make([]*C.struct_queue, len(streams))
	for port, device := range s.Devices {
		for id := range s.Queues {
			var frames [][]byte
			i := slices.IndexFunc(streams, func(s workload.Stream) bool { return s.Port == port && s.Queue == id })
			if i >= 0 {
				frames = streams[i].Frames
			}
			q := addQueue(device, port, id, frames)
			if q == nil {
				return nil, fmt.Errorf("cannot take over queue %d of %s", id, device)
			}
			if i >= 0 {
				queues[i] = q
			}
		}
	}
	for C.nic_start(); !C.nic_is_done(); {
		select {
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		case <-time.After(50 * time.Millisecond):
		}
	}
	return result(queues), nil
}

// addQueue copies the frames to C's memory, where they stay until the process ends.
func addQueue(device string, port, id int, frames [][]byte) *C.struct_queue {
	name := C.CString(device)
	defer C.free(unsafe.Pointer(name))
	var number C.uint16_t
	if C.rte_eth_dev_get_port_by_name(name, &number) != 0 {
		return nil
	}
	offsets := unsafe.Slice((*C.uint32_t)(C.calloc(C.size_t(len(frames)+1), C.sizeof_uint32_t)), len(frames)+1)
	for i, frame := range frames {
		offsets[i+1] = offsets[i] + C.uint32_t(len(frame))
	}
	bytes := (*C.uint8_t)(C.CBytes(slices.Concat(frames...)))
	return C.nic_add_queue(number, C.uint16_t(port), C.uint16_t(id), bytes, &offsets[0], C.uint32_t(len(frames)))
}

func result(queues []*C.struct_queue) *Result {
	r := new(Result)
	for round, elapsed := range nic.times[:nic.rounds] {
		switch each := float64(elapsed) / float64(len(queues)*C.DESCRIPTORS); {
		case round < C.BARE_ROUNDS:
			r.Bare = append(r.Bare, each)
		case round >= C.BARE_ROUNDS+C.WARM_ROUNDS:
			r.Relay = append(r.Relay, each)
		}
	}
	for _, q := range queues {
		r.Taken = append(r.Taken, workload.Span{Frames: int(q.arrived)})
	}
	for i := range nic.workers {
		w := &nic.workers[i]
		samples := unsafe.Slice(w.samples, w.sampled)
		for j := range samples {
			s := &samples[j]
			r.Samples = append(r.Samples, Sample{int(s.port), unsafe.Slice((*byte)(&s.bytes[0]), s.length)})
		}
	}
	return r
}
