// The state of a port that all workers share.
#pragma once

#include <stdbool.h>

#include <rte_mbuf.h>
#include <rte_ring.h>

enum {
	MIN_RECEIVE_CALL = 32, // vector receive functions round a request down to a multiple of up to this
	RING_MBUFS = 2048,     // the size of a worker's outbox on one port, and of its inboxes together
};

// Worker w has receive and transmit queue w of the device, if the device has that many.
// Where it lacks queues or RSS, the workers hand mbufs to each other through rings:
// inboxes for received frames, and outboxes for frames to send. Each ring has one
// producer and one consumer.
struct port {
	uint16_t device, workers, queues;
	uint16_t receive_call; // the most frames to ask for in one rte_eth_rx_burst

	// A worker prefetches the first cache line of each frame, and those at these offsets from it.
	int16_t prefetch_before, prefetch_after;

	// So many workers, from worker 0 on, do not process what their queue receives.
	// They spread it over the inboxes of all workers, their own included.
	uint16_t spreaders;
	uint16_t inbox_size;
	bool keep_hashed; // a spreader keeps the frames that RSS has already spread

	// While pause is odd, no worker may use the device. Worker w confirms a new value in seen[w].
	uint32_t pause, seen[RTE_MAX_LCORE];

	// A worker without a transmit queue has an outbox, which worker w % queues empties.
	struct rte_ring *outboxes[RTE_MAX_LCORE];
	struct rte_ring *inboxes[];
};

static inline struct rte_ring *inbox(const struct port *p, unsigned spreader, unsigned worker)
{
	return p->inboxes[spreader * p->workers + worker];
}

// port_new returns NULL if there is no memory.
struct port *port_new(uint16_t device, uint16_t workers, uint16_t queues, uint16_t spreaders, int node);

// port_free frees the frames that are still in the rings too.
void port_free(struct port *p);

// port_spread puts each frame in the inbox of the worker for its IP addresses. It
// frees the frames whose inbox is full, and returns how many those were.
unsigned port_spread(const struct port *p, unsigned spreader, struct rte_mbuf **mbufs, unsigned count);
