package reasm

// Each waiting datagram is in one queue of each grouping, in the order of
// arrival. The queues say which datagram times out next, and whose datagrams
// fill the memory, so that a flood evicts itself and nobody else.

// A grouping is a way of sorting datagrams into queues.
type grouping int

const (
	everyone grouping = iota // has only queue 0, which counts no cells
	bySource                 // an IPv4 address, or an IPv6 /56
	byHost                   // one address
	byDestination
	groupings
)

// queuesPerGrouping is how many queues the addresses are hashed to. An address
// that shares its queue with a flood loses only datagrams that are the oldest in it.
const queuesPerGrouping = 1024

// A queue is a doubly linked list of datagrams, with the number of cells that they use.
type queue struct {
	oldest, newest index
	cells          int
}

// queueLinks hold a datagram's queue, and its neighbours there, for each grouping.
type queueLinks struct {
	older, newer [groupings]index
	queue        [groupings]uint16
}

// An evictor chooses the datagrams to discard.
type evictor struct {
	datagrams []datagram
	queues    [groupings][queuesPerGrouping]queue
	// fullest is the fullest of the queues that have lately grown or been looked
	// at. A flood's queue grows all the time, so it is found without a search.
	fullest [groupings]uint16
}

func (e *evictor) oldest() index { return e.queues[everyone][0].oldest }

// The methods below name each grouping, because the compiler does not unroll a loop over them.

// enqueue makes a datagram that uses so many cells the newest of the queues that its links name.
func (e *evictor) enqueue(i index, cells int) {
	all := e.datagrams
	links := &all[i].links
	links.newer = [groupings]index{}
	e.queues[everyone][0].push(all, links, everyone, i)
	e.queueOf(links, bySource).push(all, links, bySource, i)
	e.queueOf(links, byHost).push(all, links, byHost, i)
	e.queueOf(links, byDestination).push(all, links, byDestination, i)
	e.grow(i, cells)
}

func (e *evictor) queueOf(links *queueLinks, g grouping) *queue {
	return &e.queues[g][links.queue[g]%queuesPerGrouping]
}

func (q *queue) push(all []datagram, links *queueLinks, g grouping, i index) {
	if links.older[g] = q.newest; q.newest == none {
		q.oldest = i
	} else {
		all[q.newest].links.newer[g] = i
	}
	q.newest = i
}

// grow records that a datagram uses more cells, and compares its queues with the fullest known.
func (e *evictor) grow(i index, cells int) {
	links := &e.datagrams[i].links
	e.growQueue(links, bySource, cells)
	e.growQueue(links, byHost, cells)
	e.growQueue(links, byDestination, cells)
}

func (e *evictor) growQueue(links *queueLinks, g grouping, cells int) {
	q := e.queueOf(links, g)
	if q.cells += cells; q.cells > e.fullestOf(g).cells {
		e.fullest[g] = links.queue[g]
	}
}

// dequeue takes a datagram that uses so many cells out of its queues.
func (e *evictor) dequeue(i index, cells int) {
	all := e.datagrams
	links := &all[i].links
	e.queues[everyone][0].unlink(all, links, everyone, 0)
	e.queueOf(links, bySource).unlink(all, links, bySource, cells)
	e.queueOf(links, byHost).unlink(all, links, byHost, cells)
	e.queueOf(links, byDestination).unlink(all, links, byDestination, cells)
}

func (q *queue) unlink(all []datagram, links *queueLinks, g grouping, cells int) {
	older, newer := links.older[g], links.newer[g]
	q.cells -= cells
	if older == none {
		q.oldest = newer
	} else {
		all[older].links.newer[g] = newer
	}
	if newer == none {
		q.newest = older
	} else {
		all[newer].links.older[g] = older
	}
}

// victim returns the datagram to evict, which is the oldest of the sender or
// destination that uses the most memory. At least one datagram must be waiting.
func (e *evictor) victim() index {
	e.grow(e.oldest(), 0) // this finds a flood that has stopped
	source, host, destination := e.fullestOf(bySource), e.fullestOf(byHost), e.fullestOf(byDestination)

	// A destination uses at least as much as a source that floods it, and all
	// subscribers send to one BR address. So the source is preferred if it can be blamed.
	culprit := destination
	if source.cells >= destination.cells || e.isLargePart(source, byDestination) {
		culprit = source
		// SAM branches and lw4o6 subscribers may share a /56, so one host is preferred in turn.
		if host.oldest != host.newest && e.isLargePart(host, bySource) {
			culprit = host
		}
	}
	if culprit.oldest == culprit.newest { // a single datagram is not a flood, however large it is
		return e.oldest()
	}
	return culprit.oldest
}

func (e *evictor) fullestOf(g grouping) *queue { return &e.queues[g][e.fullest[g]%queuesPerGrouping] }

// isLargePart reports whether q accounts for much of the fullest queue of a
// wider grouping. Its oldest datagram stands for all of them.
func (e *evictor) isLargePart(q *queue, wider grouping) bool {
	const largePart = 32
	return e.datagrams[q.oldest].links.queue[wider] == e.fullest[wider] && q.cells*largePart >= e.fullestOf(wider).cells
}
