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
	cells        uint16 // that those queues count for it
	turn         uint8  // 1 more than its place among the condemned, or 0
}

// Victims of at most smallVictim cells, which one frame may fill, are chosen lookAhead evictions early.
const (
	smallVictim = 3
	lookAhead   = 4
)

// An evictor chooses the datagrams to discard.
type evictor struct {
	datagrams []datagram
	queues    [groupings][queuesPerGrouping]queue
	// fullest is the fullest of the queues that have lately grown or been looked
	// at. A flood's queue grows all the time, so it is found without a search.
	fullest [groupings]uint16

	// The condemned are the next victims. They stay in their queues, but their cells no longer count.
	condemned [lookAhead]index
	turn      uint8
}

func (e *evictor) oldest() index { return e.queues[everyone][0].oldest }

// The methods below name each grouping, because the compiler does not unroll a loop over them.

// enqueue makes a datagram that uses so many cells the newest of the queues that its links name.
func (e *evictor) enqueue(i index, cells int) {
	all := e.datagrams
	links := &all[i].links
	links.newer, links.cells, links.turn = [groupings]index{}, 0, 0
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
	links.cells += uint16(cells)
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

// dequeue takes a datagram out of its queues.
func (e *evictor) dequeue(i index) {
	all := e.datagrams
	links := &all[i].links
	cells := int(links.cells)
	if links.turn != 0 {
		e.condemned[(links.turn-1)%lookAhead] = none
	}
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

// condemn puts a victim, or none, behind the condemned, and returns the first of them or none.
func (e *evictor) condemn(i index) (due index) {
	e.turn = (e.turn + 1) % lookAhead
	due, e.condemned[e.turn] = e.condemned[e.turn], i
	e.datagrams[due].links.turn = 0
	if i != none {
		links := &e.datagrams[i].links
		cells := int(links.cells)
		e.queueOf(links, bySource).cells -= cells
		e.queueOf(links, byHost).cells -= cells
		e.queueOf(links, byDestination).cells -= cells
		links.cells, links.turn = 0, e.turn+1
	}
	return due
}

// victim returns the datagram to evict, which is the oldest of the sender or
// destination that uses the most memory. It returns none if all are condemned.
func (e *evictor) victim() index {
	e.grow(e.oldest(), 0) // this finds a flood that has stopped
	source, host, destination := e.fullestOf(bySource), e.fullestOf(byHost), e.fullestOf(byDestination)

	// A destination uses at least as much as a source that floods it, and all
	// subscribers send to one BR address. So the source is preferred if it can be blamed.
	culprit, g := destination, byDestination
	if source.cells >= destination.cells || e.isLargePart(source, byDestination) {
		culprit, g = source, bySource
		// SAM branches and lw4o6 subscribers may share a /56, so one host is preferred in turn.
		if host.oldest != host.newest && e.isLargePart(host, bySource) {
			culprit, g = host, byHost
		}
	}
	if i := e.skipCondemned(culprit.oldest, g); i != none && i != culprit.newest {
		return i
	}
	return e.skipCondemned(e.oldest(), everyone) // A single datagram is not a flood, however large it is.
}

func (e *evictor) skipCondemned(i index, g grouping) index {
	for e.datagrams[i].links.turn != 0 {
		i = e.datagrams[i].links.newer[g]
	}
	return i
}

func (e *evictor) fullestOf(g grouping) *queue { return &e.queues[g][e.fullest[g]%queuesPerGrouping] }

// isLargePart reports whether q accounts for much of the fullest queue of a
// wider grouping. Its oldest datagram stands for all of them.
func (e *evictor) isLargePart(q *queue, wider grouping) bool {
	const largePart = 32
	return e.datagrams[q.oldest].links.queue[wider] == e.fullest[wider] && q.cells*largePart >= e.fullestOf(wider).cells
}
