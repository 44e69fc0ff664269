package lease

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"

	"mapbr/addr"
)

const (
	mostServers, mostNames = 4, 6 // that a lease keeps

	lookUpFor    = 3 * time.Second // at each server
	resolveEvery = 10 * time.Minute
)

// hostName matches the names that are safe to log, and to hand to a script.
var hostName = regexp.MustCompile(`^\w[\w-]{0,62}(\.\w[\w-]{0,62})*$`)

func isHostName(name string) bool {
	const longest = 253
	return len(name) <= longest && hostName.MatchString(name)
}

func usableNames(names []string) (usable []string) {
	for _, name := range names {
		if isHostName(name) && !slices.Contains(usable, name) && len(usable) < mostNames {
			usable = append(usable, name)
		}
	}
	return usable
}

func usableServers(servers []netip.Addr) (usable []netip.Addr) {
	for _, s := range servers {
		if s.Is6() && !s.Is4In6() && (s.IsGlobalUnicast() || s.IsLinkLocalUnicast()) && !slices.Contains(usable, s) && len(usable) < mostServers {
			usable = append(usable, s)
		}
	}
	return usable
}

// parseAFTRName returns the first name of an AFTR-Name option, after the checks of RFC 6334 section 3.
func parseAFTRName(data []byte) (string, error) {
	const shortestOption, longestLabel = 4, 63
	if len(data) < shortestOption {
		return "", fmt.Errorf("it has %d bytes, and needs at least %d", len(data), shortestOption)
	}
	var labels []string
	for len(data) > 0 && data[0] != 0 {
		length := int(data[0])
		if length > longestLabel || length >= len(data) {
			return "", errors.New("a label is compressed or too long")
		}
		labels, data = append(labels, string(data[1:1+length])), data[1+length:]
	}
	name := strings.Join(labels, ".")
	switch {
	case len(data) == 0:
		return "", errors.New("the name lacks its last, empty label")
	case !isHostName(name) || strings.Count(name, ".") != len(labels)-1:
		return "", fmt.Errorf("%q is no host name", name)
	}
	return name, nil
}

// A resolver keeps the address of the AFTR. Its fields belong to the goroutine in merge.
type resolver struct {
	client  *Client
	name    string
	servers []netip.Addr
	address netip.Addr
	results chan netip.Addr
	stop    func()
}

func newResolver(c *Client) *resolver {
	return &resolver{client: c, results: make(chan netip.Addr), stop: func() {}}
}

func (r *resolver) close() { r.stop() }

// resolve returns the address of the name, if it is known yet. It starts to look up a new name,
// or to ask new servers.
func (r *resolver) resolve(ctx context.Context, name string, servers []netip.Addr) netip.Addr {
	if name == r.name && slices.Equal(servers, r.servers) {
		return r.address
	}
	r.stop()
	if name != r.name {
		r.address = netip.Addr{}
	}
	r.name, r.servers, r.stop = name, servers, func() {}
	if name != "" {
		ctx, cancel := context.WithCancel(ctx)
		done, known := make(chan struct{}), r.address
		go func() {
			defer close(done)
			r.client.keepResolved(ctx, name, servers, known, r.results)
		}()
		r.stop = func() { cancel(); <-done }
	}
	return r.address
}

// keepResolved sends each change of the name's address. It keeps an address as long as the name
// has it, because the NAT's state is in that AFTR. It also keeps it while the DNS fails.
func (c *Client) keepResolved(ctx context.Context, name string, servers []netip.Addr, known netip.Addr, changes chan<- netip.Addr) {
	for pause := time.Second; ; {
		addresses, err := c.askServers(ctx, name, servers)
		switch {
		case ctx.Err() != nil:
			return
		case err != nil:
			if pause == time.Second {
				c.log.Warn().Err(err).Msgf("cannot resolve the AFTR's name, %s; still trying", name)
			}
			sleep(ctx, pause)
			pause = min(2*pause, time.Minute)
			continue
		case !slices.Contains(addresses, known):
			known = addresses[0]
			send(ctx, changes, known)
		}
		pause = time.Second
		sleep(ctx, resolveEvery)
	}
}

// askServers returns the routable addresses from the first server that has any.
func (c *Client) askServers(ctx context.Context, name string, servers []netip.Addr) ([]netip.Addr, error) {
	failure := errors.New("the lease names no DNS server")
	for _, server := range servers {
		addresses, err := c.lookUp(ctx, name, server)
		addresses = slices.DeleteFunc(addresses, func(a netip.Addr) bool { return !a.Is6() || a.Is4In6() || !addr.From6(a).Routable() })
		if len(addresses) > 0 {
			return addresses, nil
		}
		reason := "no address that can be routed"
		if dns, ok := errors.AsType[*net.DNSError](err); ok {
			reason = dns.Err // its whole text names the host's server, which was not asked
		} else if err != nil {
			reason = err.Error()
		}
		failure = fmt.Errorf("DNS server %v: %s", server, reason)
	}
	return nil, failure
}

// lookUp asks one server for AAAA records. The host's own servers may be reachable only by
// IPv4, or may not know a name that is private to the provider.
func (c Config) lookUp(ctx context.Context, name string, server netip.Addr) ([]netip.Addr, error) {
	const port = 53
	var dialer net.Dialer
	if server.IsLinkLocalUnicast() {
		dialer.Control = c.bindToInterface
	}
	resolver := net.Resolver{PreferGo: true, Dial: func(ctx context.Context, network, _ string) (net.Conn, error) {
		return dialer.DialContext(ctx, network, netip.AddrPortFrom(server, port).String())
	}}
	ctx, cancel := context.WithTimeout(ctx, lookUpFor)
	defer cancel()
	return resolver.LookupNetIP(ctx, "ip6", name+".")
}
