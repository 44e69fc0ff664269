package lan

import (
	"context"
	"errors"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"github.com/mdlayher/ndp"
	"golang.org/x/net/ipv6"

	"mapbr/internal/ce/netif"
)

// The timers of RFC 4861 sections 6.2.1 and 10.
const (
	shortestInterval, longestInterval = 200 * time.Second, 600 * time.Second

	initialInterval = 16 * time.Second
	initialCount    = 3
	shortestGap     = 3 * time.Second // MIN_DELAY_BETWEEN_RAS
	longestDelay    = 500 * time.Millisecond
)

// An advertiser sends the router advertisements of one LAN.
type advertiser struct {
	news chan bool // says that there is a new offer, and whether more than its lifetimes changed
	stop func()

	mu        sync.Mutex
	content   content
	leftovers []netip.Prefix // of a crashed run; they are withdrawn unless the first lease has them
	closing   bool
}

func newAdvertiser(leftovers []netip.Prefix) *advertiser {
	return &advertiser{news: make(chan bool, 1), leftovers: leftovers}
}

func (a *advertiser) set(o offer) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(o.subnets) > 0 {
		for _, p := range a.leftovers {
			a.content.withdraw(item{subnet: p}, time.Now())
		}
		a.leftovers = nil
	}
	changed := a.content.set(o, time.Now())
	select {
	case unread := <-a.news:
		changed = changed || unread
	default:
	}
	a.news <- changed
}

// close sends a last advertisement, and stops.
func (a *advertiser) close() {
	a.mu.Lock()
	a.closing = true
	a.mu.Unlock()
	a.stop()
}

// serve advertises on a link until ctx ends.
func (a *advertiser) serve(ctx context.Context, l netif.Link) error {
	conn, err := l.Listen(ipv6.ICMPTypeRouterSolicitation)
	if err != nil {
		return err
	}
	var wg sync.WaitGroup
	defer wg.Wait()
	defer conn.Close()
	if err := conn.Join(netif.AllRouters); err != nil {
		return err
	}
	listening, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	solicited := make(chan struct{}, 1)
	wg.Go(func() {
		for {
			if _, _, err := conn.Read(); err != nil {
				fail(err)
				return
			}
			select {
			case solicited <- struct{}{}:
			default:
			}
		}
	})
	err = a.schedule(listening, solicited, hasDefaultRoute, func(r role) (sent bool, err error) {
		a.mu.Lock()
		messages := a.content.advertisements(r, l.AddressOption(ndp.Source), time.Now())
		a.mu.Unlock()
		for _, m := range messages {
			err = errors.Join(err, conn.Write(m, netif.AllNodes))
		}
		return len(messages) > 0, err
	})
	return errors.Join(err, context.Cause(listening))
}

// schedule calls send whenever an advertisement is due, until ctx ends or send fails.
func (a *advertiser) schedule(ctx context.Context, solicited <-chan struct{}, isRouted func() bool, send func(role) (sent bool, err error)) error {
	var last time.Time
	due, initial, routed := time.Now(), initialCount, isRouted()
	hurry := func(delay time.Duration) {
		if at := time.Now().Add(max(delay, time.Until(last.Add(shortestGap)))); at.Before(due) {
			due = at
		}
	}
	for checks := time.Tick(time.Second); ; {
		select {
		case <-ctx.Done():
			return a.leave(send)
		case <-solicited:
			hurry(rand.N(longestDelay))
		case changed := <-a.news:
			if hurry(0); changed {
				initial = initialCount
			}
		case <-checks:
			if isRouted() != routed { // RFC 7084 G-5
				routed, initial = !routed, initialCount
				hurry(0)
			}
		case <-time.After(time.Until(due)):
			r := localRouter
			if routed = isRouted(); routed {
				r = defaultRouter
			}
			sent, err := send(r)
			if err != nil {
				return err
			} else if sent {
				last, initial = time.Now(), max(initial-1, 0)
			}
			if due = time.Now().Add(shortestInterval + rand.N(longestInterval-shortestInterval)); initial > 0 {
				due = time.Now().Add(initialInterval)
			}
		}
	}
}

// leave sends the last advertisement, unless it is only the link that has ended.
func (a *advertiser) leave(send func(role) (bool, error)) (err error) {
	a.mu.Lock()
	closing := a.closing
	a.mu.Unlock()
	if closing {
		_, err = send(leaving)
	}
	return err
}
