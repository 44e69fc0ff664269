// A model of a NIC that always has frames waiting, and copies none while the clock runs.
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include <rte_mbuf.h>

enum {
	DESCRIPTORS = 4096, // of a receive queue; a round empties each queue once
	MAX_WORKERS = 16,
	MAX_QUEUES = 64,
	MAX_ROUNDS = 1 << 16,
	BARE_ROUNDS = 32, // time the NIC by itself
	WARM_ROUNDS = 96, // are not timed, and are enough to fill the reassembly memory
	SAMPLES = DESCRIPTORS,
	SAMPLE_SIZE = 2048,
};

struct sample {
	uint16_t port, length;
	uint8_t bytes[SAMPLE_SIZE];
};

// A worker's frames are in all queues that have its number.
struct worker {
	unsigned waiting;     // frames of this round that it has yet to receive
	bool drained, active; // it has found its queues empty; it has sent frames since it last did
	uint64_t last_work, quiet_since;
	unsigned quiet_polls, sampled;
	struct sample *samples;
} __rte_cache_aligned;

struct queue {
	struct worker *worker;
	uint16_t port;

	// The frames that arrive, end to end. Frame i lies between offsets i and i + 1.
	const uint8_t *bytes;
	const uint32_t *offsets;
	uint32_t frames, next_frame;
	uint64_t arrived;

	unsigned filled, head, in_burst, tx_head;
	struct rte_mbuf *mbufs[DESCRIPTORS];
	uint16_t lengths[DESCRIPTORS];
	struct {
		uint64_t address, length;
	} rx_ring[DESCRIPTORS], tx_ring[DESCRIPTORS];
} __rte_cache_aligned;

struct settings {
	unsigned burst;    // so many frames are waiting whenever a worker comes to poll
	bool cold;         // frames are flushed from the caches
	uint64_t duration; // of the timed rounds, with the pauses between them; all times are in nanoseconds
	uint64_t settle;   // how long all workers must be idle before a round is over
};

struct nic {
	struct settings settings;
	unsigned rounds, done;
	uint64_t times[MAX_ROUNDS]; // by round: first the bare ones, and then the warm ones
	struct worker workers[MAX_WORKERS];
};

extern struct nic nic;

// nic_add_queue returns a new queue in place of one of a started device, or NULL.
// Without frames, the queue only transmits.
struct queue *nic_add_queue(uint16_t device, uint16_t port, uint16_t id, const uint8_t *bytes, const uint32_t *offsets, uint32_t frames);

// nic_start takes over the devices' burst functions, which starts the rounds.
void nic_start(void);

bool nic_is_done(void);
