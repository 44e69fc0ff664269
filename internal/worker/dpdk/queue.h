// One worker's queues on every port, and the burst that it shares with Go.
#pragma once

#include "port.h"

enum { BURST = 512, SPARES = 64, NO_PORT = 0xff };

// Go sees an mbuf as a packet.Frame. It writes the egress port and a tag (the verdict)
// over vlan_tci, which no driver reads unless asked to insert a VLAN.
enum {
	MBUF_MEM = offsetof(struct rte_mbuf, buf_addr),
	MBUF_START = offsetof(struct rte_mbuf, data_off),
	MBUF_TOTAL = offsetof(struct rte_mbuf, pkt_len),
	MBUF_LENGTH = offsetof(struct rte_mbuf, data_len),
	MBUF_PORT = offsetof(struct rte_mbuf, vlan_tci),
	MBUF_TAG = MBUF_PORT + 1,
	MBUF_SIZE = offsetof(struct rte_mbuf, buf_len),
};

struct counts {
	uint64_t sent, sent_bytes;
	uint64_t refused; // by a full transmit queue or outbox
	uint64_t polled;  // taken from the device's receive queue
	uint64_t overflow; // polled, and dropped because an inbox was full
};

// A port_state holds one worker's state for one port.
struct port_state {
	struct port *port;
	uint32_t pause;       // the value of port->pause that the worker obeys
	uint16_t burst;       // how many frames to ask the port for next
	uint16_t next_source; // which inbox to try first
	struct counts counts;
};

struct queue {
	// The burst. Frames before done have been sent or freed.
	struct rte_mbuf *mbufs[BURST];
	uint16_t count, done, port;
	uint32_t bytes;
	bool handed_off; // the last exchange moved frames for other workers

	// Spares are empty mbufs for the frames that Go makes, such as fragments and ICMP errors.
	// Those from first_spare to next_spare are filled. To keep the order of a flow,
	// spares[i] is sent just ahead of mbufs[before[i]].
	struct rte_mbuf *spares[SPARES];
	uint16_t before[SPARES];
	uint16_t first_spare, next_spare;
	struct rte_mempool *pool;

	struct rte_mbuf *merged[BURST + SPARES], *sorted[BURST + SPARES]; // room for queue_send

	// Go passes its arguments in these fields.
	uint16_t send_end;    // queue_send stops before this frame of the burst
	uint16_t poll_ports;  // queue_exchange polls at most so many ports
	uint16_t poll_frames; // and receives at most so many frames
	bool uniform;         // every frame of the burst has only_port
	uint8_t only_port;

	uint32_t refused, refused_by_tag[256];
	uint16_t id, ports;
	struct port_state port_states[];
};

struct queue *queue_new(uint16_t id, uint16_t ports, struct port **shared, struct rte_mempool *pool);
void queue_free(struct queue *q);

// queue_send sends frames up to send_end, and the filled spares.
void queue_send(struct queue *q);

// queue_exchange sends all that is left. Then it polls the ports in turn, starting
// after the one that it polled last, until one has a burst.
void queue_exchange(struct queue *q);
