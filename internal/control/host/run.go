package host

import (
	"context"
	"os"
	"sync"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sys/unix"

	"mapbr/internal/reconcile"
)

// carrierInterval is how soon a TAP follows the link of its port.
const carrierInterval = 50 * time.Millisecond

// linkChanges selects the notifications that may change how packets are forwarded.
var linkChanges = reconcile.Subscription{
	Protocol: unix.NETLINK_ROUTE, Groups: []int{unix.RTNLGRP_LINK, unix.RTNLGRP_NEIGH}, Delay: 10 * time.Millisecond,
}

// Run passes the host's frames to the relay, tells it of links and gateways, and repairs what
// Open made, until the context ends.
func (h *Host) Run(ctx context.Context) {
	if h.kernel == nil {
		return
	}
	var running sync.WaitGroup
	defer running.Wait()
	running.Go(func() { h.followLinks(ctx) })
	if h.HasInterfaces() {
		running.Go(func() { h.probeGateways(ctx) })
	}
	reading := make([]*os.File, len(h.taps))
	reconcile.Loop(ctx, h.damage.C, func() {
		h.repair()
		for i, t := range h.taps {
			if file := t.file.Load(); file != nil && file != reading[i] {
				reading[i] = file
				running.Go(func() { t.forward(ctx, file, h.relay) })
			}
		}
	})
}

func (h *Host) followLinks(ctx context.Context) {
	carriers, confirmations := time.Tick(carrierInterval), time.Tick(confirmInterval)
	h.refresh(true)
	for {
		select {
		case <-ctx.Done():
			return
		case <-carriers:
			h.followCarriers()
		case <-confirmations:
			h.refresh(true)
		case <-h.linkChanges.C:
			h.refresh(false)
		}
	}
}

// refresh reads the kernel's state afresh, so a lost notification does no harm.
func (h *Host) refresh(confirm bool) {
	defer h.followCarriers()
	h.mu.Lock()
	defer h.mu.Unlock()
	h.reportUnderlays()
	for _, t := range h.taps {
		changed, err := t.gateway.refresh(time.Now(), confirm)
		if err != nil {
			h.gatewayLog(t).Debug().Err(err).Msg("gateway not refreshed")
		}
		if !changed {
			continue
		}
		mac := t.gateway.currentMAC()
		h.relay.SetGatewayMAC(t.port, t.version(), mac)
		if mac == nil {
			h.gatewayLog(t).Warn().Msg("gateway no longer resolved; still trying")
		} else {
			h.gatewayLog(t).Info().Stringer("mac", mac).Msg("gateway resolved")
		}
	}
}

func (h *Host) gatewayLog(t *tap) *zerolog.Logger {
	return new(h.log.With().Str("interface", t.name).Stringer("gateway", t.side.Gateway).Logger())
}

func (h *Host) reportUnderlays() {
	for _, u := range h.underlays {
		h.relay.SetLink(u.port, u.isUp())
	}
}

// followCarriers shows Linux and BIRD the state of each port's link.
func (h *Host) followCarriers() {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, t := range h.taps {
		if up := h.relay.LinkUp(t.port); up == t.noCarrier {
			_ = t.setCarrier(up) // after a failure, the next repair sets it
		}
	}
}
