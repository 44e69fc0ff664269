// Package netif follows a network interface by its name, while it loses its carrier, goes
// down, or is deleted and made again.
package netif

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"sync/atomic"

	"github.com/rs/zerolog"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"mapbr/internal/reconcile"
)

// A Link is an interface that is up, and has a carrier and a usable link-local address.
type Link struct {
	net.Interface
	Address netip.Addr // link-local, without a zone
	// Returned means that the interface was not usable before, or has had a break.
	Returned bool
}

// A period is a time in which an interface stays usable. Two that differ have a break between
// them, even one that was too short to be seen. The zero value is a time without a link.
type period struct {
	index                 int
	address               netip.Addr
	mac                   string
	carrierChanges, downs uint32
}

// Follow calls use each time that the interface becomes usable, until ctx ends. The context of
// use ends with the link. If use returns early with an error, it is called again.
func Follow(ctx context.Context, name string, log zerolog.Logger, use func(context.Context, Link) error) {
	f := &follower{name: name, use: use, stop: func() {}}
	defer func() { f.stop() }()

	var signals <-chan struct{}
	if events, err := reconcile.Subscribe(reconcile.Subscription{
		Protocol: unix.NETLINK_ROUTE, Groups: []int{unix.RTNLGRP_LINK, unix.RTNLGRP_IPV6_IFADDR},
		Matters: f.countDowns, Delay: reconcile.Delay,
	}); err != nil {
		log.Warn().Err(err).Msgf("changes of %s will be noticed only once a second", name)
	} else {
		defer events.Close()
		signals = events.C
	}

	var lastFailure string
	reconcile.SteadyLoop(ctx, signals, func() {
		if err := f.pass(ctx); err != nil && err.Error() != lastFailure {
			lastFailure = err.Error()
			log.Error().Err(err).Msgf("cannot use %s; still trying", name)
		}
	})
}

type follower struct {
	name string
	use  func(context.Context, Link) error

	index atomic.Int32
	downs atomic.Uint32

	current period
	looked  bool
	stop    func()
	failed  chan error
}

// countDowns counts the notices that the interface is down. It accepts every message.
func (f *follower) countDowns(messageType uint16, body []byte) bool {
	const indexOffset, flagsOffset = 4, 8 // in struct ifinfomsg
	if messageType == unix.RTM_NEWLINK && int32(binary.NativeEndian.Uint32(body[indexOffset:])) == f.index.Load() &&
		binary.NativeEndian.Uint32(body[flagsOffset:])&unix.IFF_RUNNING == 0 {
		f.downs.Add(1)
	}
	return true
}

// pass starts, stops or restarts use, as the interface now is.
func (f *follower) pass(ctx context.Context) error {
	l, now, err := f.look()
	if err != nil {
		return err
	}
	if now == f.current {
		select {
		case err = <-f.failed:
		default:
			f.looked = true
			return nil
		}
	}
	f.stop()
	l.Returned, f.looked = f.looked && now != f.current, true
	f.current, f.stop, f.failed = now, func() {}, nil
	if now != (period{}) {
		f.start(ctx, l)
	}
	return err
}

func (f *follower) start(ctx context.Context, l Link) {
	ctx, cancel := context.WithCancel(ctx)
	done, failed := make(chan struct{}), make(chan error, 1)
	go func() {
		defer close(done)
		if err := f.use(ctx, l); err != nil && ctx.Err() == nil {
			failed <- err
		}
	}()
	f.stop, f.failed = func() { cancel(); <-done }, failed
}

// look returns zero values if the interface is absent or not usable.
func (f *follower) look() (Link, period, error) {
	downs := f.downs.Load()
	found, carrierChanges, err := get(f.name)
	if errors.Is(err, unix.ENODEV) {
		return Link{}, period{}, nil
	} else if err != nil {
		return Link{}, period{}, err
	}
	a := found.Attrs()
	f.index.Store(int32(a.Index))
	if a.RawFlags&unix.IFF_RUNNING == 0 {
		return Link{}, period{}, nil
	}
	addresses, err := netlink.AddrList(found, netlink.FAMILY_V6)
	for _, candidate := range addresses {
		if address, _ := netip.AddrFromSlice(candidate.IP); address.IsLinkLocalUnicast() && candidate.Flags&unix.IFA_F_TENTATIVE == 0 {
			in := net.Interface{Index: a.Index, MTU: a.MTU, Name: a.Name, HardwareAddr: a.HardwareAddr, Flags: a.Flags}
			return Link{Interface: in, Address: address}, period{a.Index, address, string(a.HardwareAddr), carrierChanges, downs}, nil
		}
	}
	return Link{}, period{}, err
}

// get is netlink.LinkByName, and also returns the count of carrier changes, which that omits.
// Linux merges quick changes into one notice, so only the count shows them.
func get(name string) (found netlink.Link, carrierChanges uint32, err error) {
	request := nl.NewNetlinkRequest(unix.RTM_GETLINK, unix.NLM_F_ACK)
	request.AddData(nl.NewIfInfomsg(unix.AF_UNSPEC))
	request.AddData(nl.NewRtAttr(unix.IFLA_IFNAME, nl.ZeroTerminated(name)))
	messages, err := request.Execute(unix.NETLINK_ROUTE, unix.RTM_NEWLINK)
	if err != nil {
		return nil, 0, err
	} else if len(messages) == 0 {
		return nil, 0, unix.ENODEV
	}
	attributes, err := nl.ParseRouteAttrAsMap(messages[0][unix.SizeofIfInfomsg:])
	if err != nil {
		return nil, 0, err
	}
	if count := attributes[unix.IFLA_CARRIER_CHANGES].Value; len(count) == 4 {
		carrierChanges = binary.NativeEndian.Uint32(count)
	}
	found, err = netlink.LinkDeserialize(nil, messages[0])
	return found, carrierChanges, err
}
