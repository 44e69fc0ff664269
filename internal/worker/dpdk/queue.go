package dpdk

/*
#include <rte_lcore.h>
#include "queue.h"

static struct port_state *port_states(struct queue *q) { return q->port_states; }
*/
import "C"

import (
	"errors"
	"unsafe"

	"mapbr/internal/worker/detach/thread"
	"mapbr/packet"
)

// Burst is the most frames that one Exchange receives.
const Burst = C.BURST

// Spares is how many empty mbufs a Queue keeps for the frames that the dataplane makes.
const Spares = C.SPARES

// These fail to compile if C and Go disagree about a frame.
var (
	_ [C.MBUF_MEM]byte    = [packet.FrameMem]byte{}
	_ [C.MBUF_START]byte  = [packet.FrameStart]byte{}
	_ [C.MBUF_TOTAL]byte  = [packet.FrameTotal]byte{}
	_ [C.MBUF_LENGTH]byte = [packet.FrameLength]byte{}
	_ [C.MBUF_PORT]byte   = [unsafe.Offsetof(packet.Frame{}.Port)]byte{}
	_ [C.MBUF_TAG]byte    = [unsafe.Offsetof(packet.Frame{}.Tag)]byte{}
	_ [C.MBUF_SIZE]byte   = [packet.FrameSize]byte{}
	_ [C.NO_PORT]byte     = [packet.NoPort]byte{}
)

// A Queue receives and sends one worker's frames on every port. It uses a pair of each device's
// queues, or rings where a device has too few. Only the thread that made it may use it, and that must be locked.
type Queue struct {
	c          *C.struct_queue
	portStates []C.struct_port_state
}

// NewQueue returns queue number id. Frames name ports by their index in ports.
func NewQueue(id int, ports []*Port) (*Queue, error) {
	if C.rte_thread_register() != 0 { // which gives the thread a cache of mbufs
		return nil, failure("DPDK has no room for another worker")
	}
	shared := make([]*C.struct_port, len(ports))
	for i, p := range ports {
		shared[i] = p.shared
	}
	c := C.queue_new(C.uint16_t(id), C.uint16_t(len(ports)), &shared[0], ports[0].pool.c)
	if c == nil {
		return nil, errors.New("DPDK is out of memory")
	}
	return &Queue{c, unsafe.Slice(C.port_states(c), len(ports))}, nil
}

// Close frees what has not been sent.
func (q *Queue) Close() {
	C.queue_free(q.c)
	C.rte_thread_unregister()
}

// A Received is a burst from one port, valid until the next call that sends.
type Received struct {
	Frames      []*packet.Frame
	Port, Bytes int
}

// Exchange sends the last burst and the spares, each frame by its Port, and
// receives a burst from the next port that has one. It is one call into C.
func (q *Queue) Exchange() Received {
	r := q.exchange(len(q.portStates), Burst)
	if r.Bytes > 0 {
		q.portStates[r.Port].burst = C.uint16_t(nextBurst(len(r.Frames), r.Bytes))
	}
	return r
}

// HandedOff reports whether the last Exchange moved frames for other workers.
func (q *Queue) HandedOff() bool { return bool(q.c.handed_off) }

// nextBurst asks for fewer frames when they are long, so that a burst is still
// in the cache when it is sent.
func nextBurst(frames, bytes int) int {
	const burstBytes = 128 << 10
	const step = C.MIN_RECEIVE_CALL
	return min(max(burstBytes*frames/bytes/step, 1)*step, Burst)
}

// Expect says by which port the frames of the last burst leave. If that is one port
// for all, or if all are dropped, the next Exchange need not sort them.
func (q *Queue) Expect(d packet.Departures) {
	c := q.c
	c.only_port, c.uniform = C.uint8_t(d.Port), d.Frames == int(c.count) || d.Frames == 0
	if d.Frames == 0 {
		c.only_port = packet.NoPort
	}
}

// ExchangeOne is Exchange for one frame from the given port.
func (q *Queue) ExchangeOne(port int) Received {
	q.c.port = C.uint16_t(port - 1)
	return q.exchange(1, 1)
}

// Flush is Exchange without receiving.
func (q *Queue) Flush() { q.exchange(0, 0) }

func (q *Queue) exchange(ports, frames int) Received {
	c := q.c
	c.poll_ports, c.poll_frames = C.uint16_t(ports), C.uint16_t(frames)
	thread.CallC(C.queue_exchange, unsafe.Pointer(c))
	return Received{(*[Burst]*packet.Frame)(unsafe.Pointer(&c.mbufs))[:c.count], int(c.port), int(c.bytes)}
}

// Spare returns an empty frame, or nil if the pool is empty. The frame will be sent just ahead
// of the burst's frame with the index before. Spare may send the frames ahead of that index.
func (q *Queue) Spare(before int) *packet.Frame {
	c := q.c
	if c.next_spare == Spares {
		c.send_end = C.uint16_t(before)
		if thread.CallC(C.queue_send, unsafe.Pointer(c)); c.next_spare == Spares {
			return nil
		}
	}
	i := c.next_spare
	c.next_spare++
	c.before[i] = C.uint16_t(before)
	f := (*packet.Frame)(unsafe.Pointer(c.spares[i]))
	f.Port = packet.NoPort
	return f
}

// TakeRefused calls f for each Tag of frames that a device has refused since the last call.
func (q *Queue) TakeRefused(f func(tag uint8, frames uint64)) {
	c := q.c
	for tag := 0; c.refused > 0; tag++ {
		if n := c.refused_by_tag[tag]; n > 0 {
			f(uint8(tag), uint64(n))
			c.refused -= n
			c.refused_by_tag[tag] = 0
		}
	}
}

// TakeSent returns the frames that a port has taken and refused since the last call.
func (q *Queue) TakeSent(port int) (packets, bytes, refused uint64) {
	c := &q.portStates[port].counts
	packets, bytes, refused = uint64(c.sent), uint64(c.sent_bytes), uint64(c.refused)
	c.sent, c.sent_bytes, c.refused = 0, 0, 0
	return packets, bytes, refused
}

// TakePolled returns the frames taken from the worker's receive queue on a port since
// the last call, and how many of them software spreading dropped at a full inbox.
func (q *Queue) TakePolled(port int) (polled, overflow uint64) {
	c := &q.portStates[port].counts
	polled, overflow = uint64(c.polled), uint64(c.overflow)
	c.polled, c.overflow = 0, 0
	return polled, overflow
}
