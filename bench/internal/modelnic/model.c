#include "model.h"

#include <stdlib.h>
#include <time.h>

#include <rte_ethdev.h>
#include <rte_malloc.h>
#include <rte_pause.h>

enum { CALL = 32 }; // the most frames that one receive call returns, as with Intel's vector drivers

enum { QUIET_POLLS = 64 };

struct nic nic;

// These do not change once the NIC has started.
static struct rte_mempool *pool;
static unsigned workers, queue_count;
static struct {
	void *rx, *tx; // what ethdev passes to the burst functions of the device's own driver
	uint16_t device;
	struct queue *queue;
} queues[MAX_QUEUES];

static struct {
	unsigned drained, arrivals, generation;
	uint64_t round_start, deadline;
} shared __rte_cache_aligned;

static uint64_t now(void)
{
	struct timespec t;
	clock_gettime(CLOCK_MONOTONIC, &t);
	return t.tv_sec * 1000000000ull + t.tv_nsec;
}

// take does what a driver's receive function does: it fills in the mbufs, and re-arms their descriptors.
static inline unsigned take(struct queue *q, struct rte_mbuf **mbufs, unsigned limit)
{
	unsigned count = RTE_MIN(RTE_MIN(limit, (unsigned)CALL), q->filled - q->head);
	struct rte_mbuf **slots = q->mbufs + q->head;
	const uint16_t *lengths = q->lengths + q->head;
	struct rte_mbuf fresh = {.data_off = RTE_PKTMBUF_HEADROOM, .refcnt = 1, .nb_segs = 1, .port = q->port};
	for (unsigned i = 0; i < count; i++) {
		struct rte_mbuf *m = mbufs[i] = slots[i];
		memcpy(&m->data_off, &fresh.data_off, 4 * sizeof(uint16_t));
		m->ol_flags = 0;
		m->pkt_len = m->data_len = lengths[i];
	}
	if (count > 0 && rte_mempool_get_bulk(pool, (void **)slots, count) != 0)
		rte_panic("the relay has lost its mbufs\n");
	for (unsigned i = 0; i < count; i++)
		q->rx_ring[q->head + i].address = rte_mbuf_data_iova_default(slots[i]);
	q->head += count;
	q->worker->waiting -= count;
	return count;
}

// give does what a driver's transmit function does with MBUF_FAST_FREE.
static inline void give(struct queue *q, struct rte_mbuf **mbufs, unsigned count)
{
	unsigned head = q->tx_head;
	for (unsigned i = 0; i < count; i++, head++) {
		q->tx_ring[head % DESCRIPTORS].address = rte_mbuf_data_iova(mbufs[i]);
		q->tx_ring[head % DESCRIPTORS].length = mbufs[i]->data_len;
	}
	q->tx_head = head;
	rte_mempool_put_bulk(pool, (void **)mbufs, count);
}

static inline void flush_line(const void *p)
{
#ifdef __aarch64__
	asm volatile("dc civac, %0" : : "r"(p) : "memory");
#else
	asm volatile("clflush (%0)" : : "r"(p) : "memory");
#endif
}

// untimed_fill plays the NIC's DMA. It flushes each frame, and the headroom where a tunnel header will go.
static __rte_noinline void untimed_fill(struct queue *q)
{
	for (unsigned i = 0; i < DESCRIPTORS; i++) {
		const uint32_t *offset = q->offsets + q->next_frame;
		q->next_frame = (q->next_frame + 1) % q->frames;
		q->lengths[i] = offset[1] - offset[0];
		memcpy((char *)q->mbufs[i]->buf_addr + RTE_PKTMBUF_HEADROOM, q->bytes + offset[0], q->lengths[i]);
	}
	for (unsigned i = 0; nic.settings.cold && i < DESCRIPTORS; i++) {
		const char *frame = (char *)q->mbufs[i]->buf_addr + RTE_PKTMBUF_HEADROOM;
		for (int at = -RTE_CACHE_LINE_SIZE; at < q->lengths[i]; at += RTE_CACHE_LINE_SIZE)
			flush_line(frame + at);
	}
	rte_mb();
	q->head = 0;
	q->filled = DESCRIPTORS;
	q->worker->waiting += DESCRIPTORS;
}

// untimed_barrier waits for all workers. The last to arrive calls f.
static __rte_noinline void untimed_barrier(void (*f)(void))
{
	unsigned generation = __atomic_load_n(&shared.generation, __ATOMIC_ACQUIRE);
	if (__atomic_add_fetch(&shared.arrivals, 1, __ATOMIC_ACQ_REL) == workers) {
		f();
		shared.arrivals = 0;
		__atomic_store_n(&shared.generation, generation + 1, __ATOMIC_RELEASE);
	}
	while (__atomic_load_n(&shared.generation, __ATOMIC_ACQUIRE) == generation)
		rte_pause();
}

static void start_round(void)
{
	shared.drained = 0;
	shared.round_start = now();
}

// end_round times the round up to the last work of any worker.
static void end_round(void)
{
	if (shared.round_start == 0)
		return;
	uint64_t end = 0;
	for (unsigned w = 0; w < workers; w++)
		end = RTE_MAX(end, nic.workers[w].last_work);
	nic.times[nic.rounds++] = end - shared.round_start;
	if (nic.rounds == BARE_ROUNDS + WARM_ROUNDS)
		shared.deadline = end + nic.settings.duration;
	else if (nic.rounds == MAX_ROUNDS || (shared.deadline != 0 && end >= shared.deadline))
		__atomic_store_n(&nic.done, 1, __ATOMIC_RELEASE);
}

// forward_bare is a round without the relay.
static void forward_bare(struct worker *w)
{
	struct rte_mbuf *mbufs[CALL];
	for (unsigned i = 0; i < queue_count; i++) {
		struct queue *q = queues[i].queue;
		for (unsigned count; q->worker == w && (count = take(q, mbufs, CALL)) > 0;)
			give(q, mbufs, count);
	}
	w->last_work = now();
}

static void next_round(struct worker *w)
{
	for (untimed_barrier(end_round); !nic.done; untimed_barrier(end_round)) {
		bool bare = nic.rounds < BARE_ROUNDS;
		for (unsigned i = 0; i < queue_count; i++) {
			struct queue *q = queues[i].queue;
			if (q->worker != w || q->frames == 0)
				continue;
			q->next_frame = q->arrived % q->frames;
			q->arrived += bare ? 0 : DESCRIPTORS;
			untimed_fill(q);
		}
		w->drained = false;
		untimed_barrier(start_round);
		if (!bare)
			return;
		forward_bare(w);
	}
}

// idle is called when a worker has no frames left. Other workers may still hand it some of theirs.
static __rte_noinline void idle(struct worker *w)
{
	uint64_t time = now();
	if (!w->drained || w->active) {
		w->last_work = w->quiet_since = time;
		w->quiet_polls = 0;
	}
	if (!w->drained)
		__atomic_add_fetch(&shared.drained, 1, __ATOMIC_RELAXED);
	w->drained = true;
	w->active = false;
	if (__atomic_load_n(&shared.drained, __ATOMIC_RELAXED) < workers) {
		w->quiet_since = time;
		w->quiet_polls = 0;
		return;
	}
	// Time alone would not do: a worker that was preempted has not emptied its rings meanwhile.
	bool settled = time - w->quiet_since >= nic.settings.settle && ++w->quiet_polls >= QUIET_POLLS;
	if ((settled || nic.settings.settle == 0) && !nic.done)
		next_round(w);
}

static uint16_t nic_receive(void *key, struct rte_mbuf **mbufs, uint16_t limit)
{
	unsigned i = 0;
	while (queues[i].rx != key)
		i++;
	struct queue *q = queues[i].queue;
	if (q->in_burst >= nic.settings.burst) { // The queue seems empty once, which ends the worker's burst.
		q->in_burst = 0;
		return 0;
	}
	if (q->worker->waiting == 0) {
		idle(q->worker);
		return 0;
	}
	unsigned count = take(q, mbufs, RTE_MIN(limit, nic.settings.burst - q->in_burst));
	q->in_burst += count;
	return count;
}

static __rte_noinline void untimed_sample(struct queue *q, struct rte_mbuf **mbufs, unsigned count)
{
	for (struct worker *w = q->worker; count > 0 && w->sampled < SAMPLES; count--, mbufs++) {
		struct sample *s = &w->samples[w->sampled++];
		s->port = q->port;
		s->length = RTE_MIN((unsigned)mbufs[0]->data_len, sizeof s->bytes);
		memcpy(s->bytes, rte_pktmbuf_mtod(mbufs[0], void *), s->length);
	}
}

static uint16_t nic_transmit(void *key, struct rte_mbuf **mbufs, uint16_t count)
{
	unsigned i = 0;
	while (queues[i].tx != key)
		i++;
	struct queue *q = queues[i].queue;
	if (nic.rounds < BARE_ROUNDS + WARM_ROUNDS)
		untimed_sample(q, mbufs, count);
	q->worker->active |= count > 0;
	give(q, mbufs, count);
	return count;
}

// find_pool finds the relay's pool, which is the only one.
static void find_pool(struct rte_mempool *p, void *unused __rte_unused) { pool = p; }

struct queue *nic_add_queue(uint16_t device, uint16_t port, uint16_t id, const uint8_t *bytes, const uint32_t *offsets, uint32_t frames)
{
	rte_mempool_walk(find_pool, NULL);
	struct queue *q = rte_zmalloc(NULL, sizeof *q, RTE_CACHE_LINE_SIZE);
	if (q == NULL || queue_count == MAX_QUEUES || id >= MAX_WORKERS)
		return NULL;
	if (frames > 0 && rte_mempool_get_bulk(pool, (void **)q->mbufs, DESCRIPTORS) != 0)
		return NULL;
	q->worker = &nic.workers[id];
	if (q->worker->samples == NULL && (q->worker->samples = calloc(SAMPLES, sizeof(struct sample))) == NULL)
		return NULL;
	q->port = port;
	q->bytes = bytes;
	q->offsets = offsets;
	q->frames = frames;
	workers = RTE_MAX(workers, id + 1u);
	queues[queue_count].rx = rte_eth_fp_ops[device].rxq.data[id];
	queues[queue_count].tx = rte_eth_fp_ops[device].txq.data[id];
	queues[queue_count].device = device;
	queues[queue_count++].queue = q;
	return q;
}

void nic_start(void)
{
	// No frame may be received before every port can send it.
	for (unsigned i = 0; i < queue_count; i++)
		__atomic_store_n(&rte_eth_fp_ops[queues[i].device].tx_pkt_burst, nic_transmit, __ATOMIC_RELEASE);
	for (unsigned i = 0; i < queue_count; i++)
		__atomic_store_n(&rte_eth_fp_ops[queues[i].device].rx_pkt_burst, nic_receive, __ATOMIC_RELEASE);
}

bool nic_is_done(void) { return __atomic_load_n(&nic.done, __ATOMIC_ACQUIRE); }
