#include "queue.h"

#include <rte_ethdev.h>
#include <rte_malloc.h>

static inline uint8_t port_of(const struct rte_mbuf *m) { return ((const uint8_t *)m)[MBUF_PORT]; }
static inline uint8_t tag_of(const struct rte_mbuf *m) { return ((const uint8_t *)m)[MBUF_TAG]; }

static void refill_spares(struct queue *q)
{
	q->first_spare = q->next_spare;
	if (q->next_spare > 0 && rte_pktmbuf_alloc_bulk(q->pool, q->spares, q->next_spare) == 0)
		q->first_spare = q->next_spare = 0;
}

enum { MIN_FRAME = RTE_ETHER_MIN_LEN - RTE_ETHER_CRC_LEN };

// pad fills a short frame up with zeros. Some drivers refuse short frames, and others send them as they are.
static __rte_noinline void pad(struct rte_mbuf *m)
{
	if (m->data_off + MIN_FRAME > m->buf_len) { // long headers were cut off, and the rest lies at the buffer's end
		memmove((char *)m->buf_addr + RTE_PKTMBUF_HEADROOM, rte_pktmbuf_mtod(m, void *), m->data_len);
		m->data_off = RTE_PKTMBUF_HEADROOM;
	}
	memset(rte_pktmbuf_mtod_offset(m, void *, m->data_len), 0, MIN_FRAME - m->data_len);
	m->pkt_len = m->data_len = MIN_FRAME;
}

// pad_all pads the short frames, and returns the bytes of all frames.
static inline uint32_t pad_all(struct rte_mbuf **mbufs, unsigned count)
{
	uint32_t bytes = 0;
#pragma GCC unroll 4
	for (unsigned i = 0; i < count; i++) {
		if (unlikely(mbufs[i]->pkt_len < MIN_FRAME))
			pad(mbufs[i]);
		bytes += mbufs[i]->pkt_len;
	}
	return bytes;
}

static inline bool is_paused(const struct port_state *s) { return s->pause & 1; }

// refuse counts and frees frames that cannot be sent, and returns their bytes.
static uint32_t refuse(struct queue *q, struct port_state *s, struct rte_mbuf **mbufs, unsigned count)
{
	uint32_t bytes = 0;
	for (unsigned i = 0; i < count; i++) {
		bytes += mbufs[i]->pkt_len;
		q->refused_by_tag[tag_of(mbufs[i])]++;
	}
	rte_pktmbuf_free_bulk(mbufs, count);
	q->refused += count;
	s->counts.refused += count;
	return bytes;
}

// Every frame leaves through transmit. It never waits for room, and drops what does not fit.
static void transmit(struct queue *q, struct port_state *s, struct rte_mbuf **mbufs, unsigned count)
{
	const struct port *p = s->port;
	if (unlikely(q->id >= p->queues)) {
		unsigned taken = rte_ring_sp_enqueue_burst(p->outboxes[q->id], (void **)mbufs, count, NULL);
		refuse(q, s, mbufs + taken, count - taken);
		return;
	}
	uint32_t bytes = pad_all(mbufs, count);
	unsigned taken = is_paused(s) ? 0 : rte_eth_tx_burst(p->device, q->id, mbufs, count);
	if (unlikely(taken < count))
		bytes -= refuse(q, s, mbufs + taken, count - taken);
	s->counts.sent += taken;
	s->counts.sent_bytes += bytes;
}

// transmit_for_others empties the outboxes of the workers that share this one's transmit queue.
static void transmit_for_others(struct queue *q, struct port_state *s)
{
	const struct port *p = s->port;
	for (unsigned w = q->id + p->queues; w < p->workers; w += p->queues) {
		unsigned count = rte_ring_sc_dequeue_burst(p->outboxes[w], (void **)q->sorted, BURST, NULL);
		if (count > 0) {
			transmit(q, s, q->sorted, count);
			q->handed_off = true;
		}
	}
}

// discard frees dropped frames. It reads only the first cache line of an mbuf that is as the driver
// took it from the pool, where rte_pktmbuf_free_bulk reads the second too, and misses the cache.
static void discard(struct rte_mbuf **mbufs, unsigned count)
{
	struct rte_mempool *pool = mbufs[0]->pool;
	uint64_t unusual = 0;
	for (unsigned i = 0; i < count; i++) {
		const struct rte_mbuf *m = mbufs[i];
		unusual |= ((uintptr_t)m->pool ^ (uintptr_t)pool) | (rte_mbuf_refcnt_read(m) ^ 1) | (m->nb_segs ^ 1) |
			   (m->ol_flags & (RTE_MBUF_F_INDIRECT | RTE_MBUF_F_EXTERNAL));
	}
	if (likely(unusual == 0))
		rte_mempool_put_bulk(pool, (void **)mbufs, count);
	else
		rte_pktmbuf_free_bulk(mbufs, count);
}

static inline void send_or_drop(struct queue *q, unsigned port, struct rte_mbuf **mbufs, unsigned count)
{
	if (port == NO_PORT)
		discard(mbufs, count);
	else
		transmit(q, &q->port_states[port], mbufs, count);
}

// send_sorted sends or drops each frame by its port. Each pass takes the frames of one port out of the
// list, and does not branch, so that a mix of ports and drops costs no mispredictions.
static void send_sorted(struct queue *q, struct rte_mbuf **list, unsigned count)
{
	while (count > 0) {
		unsigned port = port_of(list[0]), same = 0, rest = 0;
#pragma GCC unroll 4
		for (unsigned i = 0; i < count; i++) {
			struct rte_mbuf *m = q->sorted[same] = list[rest] = list[i];
			same += port_of(m) == port;
			rest = i + 1 - same;
		}
		send_or_drop(q, port, q->sorted, same);
		count = rest;
	}
}

// merge puts the burst up to end, and the filled spares, in the order in which they leave.
static unsigned merge(struct queue *q, unsigned end)
{
	unsigned count = 0, i = q->done;
	for (unsigned s = q->first_spare; s < q->next_spare; s++) {
		while (i < RTE_MIN((unsigned)q->before[s], end))
			q->merged[count++] = q->mbufs[i++];
		q->merged[count++] = q->spares[s];
	}
	while (i < end)
		q->merged[count++] = q->mbufs[i++];
	return count;
}

void queue_send(struct queue *q)
{
	unsigned end = RTE_MAX(RTE_MIN(q->send_end, q->count), q->done);
	if (q->first_spare == q->next_spare)
		send_sorted(q, q->mbufs + q->done, end - q->done);
	else
		send_sorted(q, q->merged, merge(q, end));
	q->done = end;
	refill_spares(q);
}

// unchain joins a frame that the driver has split although it fits one buffer, as
// e1000 does. A frame that does not fit is emptied, and Go counts it as oversize.
static void unchain(struct queue *q, unsigned count)
{
	for (unsigned i = 0; i < count; i++)
		if (rte_pktmbuf_linearize(q->mbufs[i]) != 0)
			q->mbufs[i]->data_len = 0;
}

// poll_device gathers a burst from the worker's receive queue in several calls.
// Intel's vector drivers give the NIC only 32 or 64 new buffers in each call. Larger
// calls drain the ring, and then return mbufs that were returned once before.
static unsigned poll_device(struct queue *q, struct port_state *s, unsigned limit)
{
	if (unlikely(is_paused(s)))
		return 0;
	const struct port *p = s->port;
	unsigned count = 0, asked, got;
	do {
		asked = RTE_MIN(limit - count, (unsigned)p->receive_call);
		got = rte_eth_rx_burst(p->device, q->id, q->mbufs + count, asked);
		count += got;
	} while (got == asked && count < limit);
	s->counts.polled += count;
	return count;
}

// poll_spread is poll_device for a port that is spread in software. The burst comes
// from one source, an inbox or the worker's own queue, and the sources take turns.
static unsigned poll_spread(struct queue *q, struct port_state *s, unsigned limit)
{
	const struct port *p = s->port;
	unsigned sources = p->spreaders, count = 0;
	if (q->id < p->spreaders) {
		unsigned polled = poll_device(q, s, RTE_MIN(limit, p->inbox_size / 2u));
		s->counts.overflow += port_spread(p, q->id, q->mbufs, polled);
		q->handed_off |= polled > 0;
	} else if (q->id < p->queues) {
		sources++;
	}
	for (unsigned tried = 0; tried < sources && count == 0; tried++) {
		if (++s->next_source >= sources)
			s->next_source = 0;
		if (s->next_source < p->spreaders)
			count = rte_ring_sc_dequeue_burst(inbox(p, s->next_source, q->id), (void **)q->mbufs, limit, NULL);
		else
			count = poll_device(q, s, limit);
	}
	return count;
}

// follow_pause starts or ends a pause of the port, and tells the control thread so.
static inline void follow_pause(struct queue *q, struct port_state *s)
{
	uint32_t pause = __atomic_load_n(&s->port->pause, __ATOMIC_ACQUIRE);
	if (unlikely(pause != s->pause)) {
		s->pause = pause;
		__atomic_store_n(&s->port->seen[q->id], pause, __ATOMIC_RELEASE);
	}
}

static unsigned receive(struct queue *q)
{
	struct port_state *s = &q->port_states[q->port];
	unsigned count, limit = RTE_MIN(s->burst, q->poll_frames);
	follow_pause(q, s);
	if (likely(s->port->spreaders == 0)) {
		count = poll_device(q, s, limit);
	} else {
		if (q->id < s->port->queues)
			transmit_for_others(q, s);
		count = poll_spread(q, s, limit);
	}

	uint32_t bytes = 0;
	uint16_t segments = 0;
	ptrdiff_t before = s->port->prefetch_before, after = s->port->prefetch_after;
#pragma GCC unroll 4
	for (unsigned i = 0; i < count; i++) {
		const struct rte_mbuf *m = q->mbufs[i];
		const char *frame = (char *)m->buf_addr + RTE_PKTMBUF_HEADROOM;
		rte_prefetch0(frame);
		rte_prefetch0(frame + before);
		rte_prefetch0(frame + after);
		bytes += m->pkt_len;
		segments |= m->nb_segs;
	}
	if (unlikely(segments > 1))
		unchain(q, count);
	q->bytes = bytes;
	return count;
}

void queue_exchange(struct queue *q)
{
	if (q->uniform && q->count > 0 && q->done == 0 && q->next_spare == 0) {
		send_or_drop(q, q->only_port, q->mbufs, q->count); // no need to sort the burst
	} else {
		q->send_end = BURST;
		queue_send(q);
	}
	q->count = q->done = 0;
	q->uniform = false;
	q->handed_off = false;
	for (unsigned tried = 0; tried < q->poll_ports && q->count == 0; tried++) {
		if (++q->port >= q->ports)
			q->port = 0;
		q->count = receive(q);
	}
}

struct queue *queue_new(uint16_t id, uint16_t ports, struct port **shared, struct rte_mempool *pool)
{
	struct queue *q = rte_zmalloc(NULL, sizeof *q + ports * sizeof(struct port_state), RTE_CACHE_LINE_SIZE);
	if (q == NULL)
		return NULL;
	q->id = id;
	q->ports = ports;
	q->pool = pool;
	for (unsigned p = 0; p < ports; p++) {
		q->port_states[p].port = shared[p];
		q->port_states[p].burst = BURST;
	}
	q->next_spare = SPARES;
	refill_spares(q);
	return q;
}

void queue_free(struct queue *q)
{
	rte_pktmbuf_free_bulk(q->mbufs + q->done, q->count - q->done);
	rte_pktmbuf_free_bulk(q->spares + q->first_spare, SPARES - q->first_spare);
	rte_free(q);
}
