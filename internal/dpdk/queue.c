#include "queue.h"

#include <rte_ethdev.h>
#include <rte_malloc.h>

static inline void describe(struct frame *f, const struct rte_mbuf *m, uint8_t port)
{
	f->mem = m->buf_addr;
	f->start = m->data_off;
	f->length = m->pkt_len;
	f->size = m->buf_len;
	f->port = port;
	f->tag = 0;
}

static void refill_spares(struct queue *q)
{
	q->first_spare = q->next_spare;
	if (q->next_spare == 0 || rte_pktmbuf_alloc_bulk(q->pool, q->spare_mbufs, q->next_spare) != 0)
		return;
	for (unsigned i = 0; i < q->next_spare; i++)
		describe(&q->spares[i], q->spare_mbufs[i], NO_PORT);
	q->first_spare = q->next_spare = 0;
}

static inline void resize(struct rte_mbuf *m, const struct frame *f)
{
	m->data_off = f->start;
	m->pkt_len = m->data_len = f->length;
}

// transmit never waits for room: what the device refuses is counted and freed.
// tags lie stride bytes apart.
static void transmit(struct queue *q, struct batch *b, struct rte_mbuf **mbufs, const uint8_t *tags, size_t stride)
{
	unsigned taken = rte_eth_tx_burst(b->device, q->id, mbufs, b->count);
	unsigned refused = b->count - taken;
	if (unlikely(refused > 0)) {
		for (unsigned i = taken; i < b->count; i++) {
			b->bytes -= mbufs[i]->pkt_len;
			q->refused_by_tag[tags[i * stride]]++;
		}
		rte_pktmbuf_free_bulk(mbufs + taken, refused);
		q->refused += refused;
		b->sent.refused += refused;
	}
	b->sent.packets += taken;
	b->sent.bytes += b->bytes;
	b->count = b->bytes = 0;
}

// send_as_one sends the burst as it stands if all of it leaves by one port, as
// most do. That saves sorting it into batches.
static bool send_as_one(struct queue *q)
{
	unsigned count = q->count;
	uint8_t port = q->frames[0].port;
	uint32_t bytes = 0;
	if (port == NO_PORT)
		return false;
#pragma GCC unroll 4
	for (unsigned i = 0; i < count; i++) {
		const struct frame *f = &q->frames[i];
		if (unlikely(f->port != port))
			return false;
		bytes += f->length;
		resize(q->mbufs[i], f);
	}
	struct batch *b = &q->batches[port];
	b->count = count;
	b->bytes = bytes;
	transmit(q, b, q->mbufs, &q->frames[0].tag, sizeof(struct frame));
	return true;
}

// stage adds a frame to the batch of its port, or frees it.
static inline void stage(struct queue *q, const struct frame *f, struct rte_mbuf *m)
{
	if (unlikely(f->port == NO_PORT)) {
		rte_pktmbuf_free(m);
		return;
	}
	struct batch *b = &q->batches[f->port];
	unsigned n = b->count++;
	b->bytes += f->length;
	b->mbufs[n] = m;
	b->tags[n] = f->tag;
	resize(m, f);
}

static inline void stage_burst(struct queue *q, unsigned end)
{
	unsigned i = q->done;
	for (; i < end; i++)
		stage(q, &q->frames[i], q->mbufs[i]);
	q->done = i;
}

void queue_send(struct queue *q)
{
	unsigned end = RTE_MIN(q->send_end, q->count);
	for (unsigned s = q->first_spare; s < q->next_spare; s++) {
		stage_burst(q, RTE_MIN((unsigned)q->before[s], end));
		stage(q, &q->spares[s], q->spare_mbufs[s]);
	}
	stage_burst(q, end);
	for (struct batch *b = q->batches; b < q->batches + q->ports; b++)
		if (b->count > 0)
			transmit(q, b, b->mbufs, b->tags, 1);
	refill_spares(q);
}

// unchain joins what a driver has cut up although it fits a buffer, as e1000
// does, and marks what is longer than any MTU that the buffers were sized for.
static void unchain(struct queue *q, unsigned count)
{
	for (unsigned i = 0; i < count; i++) {
		if (rte_pktmbuf_linearize(q->mbufs[i]) != 0) {
			q->frames[i].length = 0;
			q->frames[i].tag = 1;
		}
	}
}

static unsigned receive(struct queue *q, unsigned port)
{
	unsigned count = rte_eth_rx_burst(q->batches[port].device, q->id, q->mbufs, q->poll_frames);
	uint32_t bytes = 0;
	uint16_t segments = 0;
#pragma GCC unroll 4
	for (unsigned i = 0; i < count; i++) {
		const struct rte_mbuf *m = q->mbufs[i];
		rte_prefetch0((char *)m->buf_addr + RTE_PKTMBUF_HEADROOM);
		bytes += m->pkt_len;
		segments |= m->nb_segs;
		describe(&q->frames[i], m, port);
	}
	if (unlikely(segments > 1))
		unchain(q, count);
	q->bytes = bytes;
	return count;
}

void queue_exchange(struct queue *q)
{
	bool untouched = q->count > 0 && q->done == 0 && q->next_spare == 0;
	if (!untouched || !send_as_one(q)) {
		q->send_end = BURST;
		queue_send(q);
	}
	q->count = q->done = 0;
	for (unsigned tried = 0; tried < q->poll_ports && q->count == 0; tried++) {
		if (++q->port >= q->ports)
			q->port = 0;
		q->count = receive(q, q->port);
	}
}

struct queue *queue_new(uint16_t id, uint16_t ports, const uint16_t *devices, struct rte_mempool *pool)
{
	struct queue *q = rte_zmalloc(NULL, sizeof *q + ports * sizeof(struct batch), RTE_CACHE_LINE_SIZE);
	if (q == NULL)
		return NULL;
	q->id = id;
	q->ports = ports;
	q->pool = pool;
	for (unsigned p = 0; p < ports; p++)
		q->batches[p].device = devices[p];
	q->next_spare = SPARES;
	refill_spares(q);
	return q;
}

void queue_free(struct queue *q)
{
	rte_pktmbuf_free_bulk(q->mbufs + q->done, q->count - q->done);
	rte_pktmbuf_free_bulk(q->spare_mbufs + q->first_spare, SPARES - q->first_spare);
	rte_free(q);
}
