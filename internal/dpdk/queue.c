#include "queue.h"

#include <rte_ethdev.h>
#include <rte_malloc.h>

static inline struct frame describe(const struct rte_mbuf *m, uint8_t port)
{
	return (struct frame){m->buf_addr, m->data_off, m->data_len, m->buf_len, port, 0};
}

static void refill_spares(struct queue *q)
{
	q->first_spare = q->next_spare;
	if (q->next_spare == 0 || rte_pktmbuf_alloc_bulk(q->pool, q->spare_mbufs, q->next_spare) != 0)
		return;
	for (unsigned i = 0; i < q->next_spare; i++)
		q->spares[i] = describe(q->spare_mbufs[i], NO_PORT);
	q->first_spare = q->next_spare = 0;
}

// stage adds a frame to the batch of its port, or frees it.
static inline void stage(struct queue *q, struct frame f, struct rte_mbuf *m)
{
	if (unlikely(f.port == NO_PORT)) {
		rte_pktmbuf_free(m);
		return;
	}
	struct batch *b = &q->batches[f.port];
	unsigned n = b->count++;
	m->data_off = f.start;
	m->pkt_len = m->data_len = f.length;
	b->bytes += f.length;
	b->mbufs[n] = m;
	b->tags[n] = f.tag;
}

static inline void stage_burst(struct queue *q, unsigned end)
{
	unsigned i = q->done;
	for (; i < end; i++)
		stage(q, q->frames[i], q->mbufs[i]);
	q->done = i;
}

// transmit never waits for room: what the device refuses is counted and freed.
static void transmit(struct queue *q, struct batch *b)
{
	unsigned taken = rte_eth_tx_burst(b->device, q->id, b->mbufs, b->count);
	unsigned refused = b->count - taken;
	if (unlikely(refused > 0)) {
		for (unsigned i = taken; i < b->count; i++) {
			b->bytes -= b->mbufs[i]->pkt_len;
			q->refused_by_tag[b->tags[i]]++;
		}
		rte_pktmbuf_free_bulk(b->mbufs + taken, refused);
		q->refused += refused;
		b->sent.refused += refused;
	}
	b->sent.packets += taken;
	b->sent.bytes += b->bytes;
	b->count = b->bytes = 0;
}

void queue_send(struct queue *q)
{
	unsigned end = RTE_MIN(q->send_end, q->count);
	for (unsigned s = q->first_spare; s < q->next_spare; s++) {
		stage_burst(q, RTE_MIN((unsigned)q->before[s], end));
		stage(q, q->spares[s], q->spare_mbufs[s]);
	}
	stage_burst(q, end);
	for (unsigned p = 0; p < q->ports; p++)
		if (q->batches[p].count > 0)
			transmit(q, &q->batches[p]);
	refill_spares(q);
}

static unsigned receive(struct queue *q, unsigned port)
{
	unsigned n = rte_eth_rx_burst(q->batches[port].device, q->id, q->mbufs, q->poll_frames);
	uint32_t bytes = 0;
	for (unsigned i = 0; i < n; i++) {
		const struct rte_mbuf *m = q->mbufs[i];
		struct frame f = describe(m, port);
		rte_prefetch0((char *)f.mem + f.start);
		if (unlikely(m->nb_segs > 1)) { // longer than any MTU that the buffers were sized for
			f.length = 0;
			f.tag = 1;
		}
		q->frames[i] = f;
		bytes += m->pkt_len;
	}
	q->bytes = bytes;
	return n;
}

void queue_exchange(struct queue *q)
{
	q->send_end = BURST;
	queue_send(q);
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
