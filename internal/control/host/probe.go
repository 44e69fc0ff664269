package host

import (
	"context"
	"sync/atomic"
	"time"
)

// The relay probes each gateway itself. Linux takes seconds to give up on a neighbour, and
// never probes one whose MAC is pinned.
const (
	probeTick     = 50 * time.Millisecond // the interval of probes while an answer is overdue
	probeInterval = 5 * probeTick         // the interval at all other times
	// After so long without an answer, probes go to all nodes, since the MAC may have changed.
	broadcastAfter = 2 * probeInterval
	// A silent gateway is back after so many answers in a row, so that a stray one causes no flap.
	answersToReturn = 3
	// The timeout is so many times as long while the port loses frames to overload. Withdrawing
	// then would only pass the overload on to the next relay.
	overloadPatience = 4
	// Once BFD has expired, the gateway has only so long, which is time for four probes.
	timeoutAfterBFD = 8 * probeTick
)

// A prober decides when to probe a gateway, and whether it has fallen silent. It counts ticks
// and reads no clock, so the time in which the relay itself stands still does not count.
type prober struct {
	answered atomic.Bool // since the last tick
	session  bfdSession

	quiet   time.Duration // since the last answer
	answers int           // in a row
	missed  uint64        // the port's lost frames, when the answer became overdue
	silent  bool
}

// tick advances the prober by probeTick, and reports whether a probe is due. missed returns
// how many frames the port has lost to overload.
func (p *prober) tick(timeout time.Duration, missed func() uint64) (probe bool) {
	if timeout == 0 {
		p.quiet, p.silent = 0, false
		return false
	}
	answered := p.answered.Swap(false)
	if p.quiet += probeTick; answered {
		p.quiet, p.answers = 0, p.answers+1
	}
	overloadedTimeout := overloadPatience * timeout
	if p.session.tick(answered) {
		timeout = timeoutAfterBFD
	}
	switch {
	case p.silent && p.quiet >= probeInterval:
		p.answers = 0
	case p.silent:
		p.silent = p.answers < answersToReturn
	case p.quiet == probeInterval:
		p.missed = missed()
	case p.quiet >= overloadedTimeout, p.quiet >= timeout && missed() == p.missed:
		p.silent, p.answers = true, 0
	}
	if p.silent {
		return p.quiet%probeInterval == 0
	}
	return p.quiet >= probeInterval-probeTick
}

// probeGateways runs until the context ends. It makes no netlink request, because those
// wait for whatever else changes the host's network.
func (h *Host) probeGateways(ctx context.Context) {
	for ticks := time.Tick(probeTick); ctx.Err() == nil; <-ticks {
		timeout := h.relay.GatewayTimeout()
		for _, t := range h.taps {
			h.probeGateway(t, timeout)
		}
	}
}

func (h *Host) probeGateway(t *tap, timeout time.Duration) {
	p := &t.prober
	wasSilent := p.silent
	if p.tick(timeout, func() uint64 { return h.relay.Missed(t.port) }) {
		to := t.side.GatewayMAC
		if to == nil && (p.quiet < broadcastAfter || t.gateway.permanent.Load()) {
			to = t.gateway.currentMAC()
		}
		h.relay.Send(t.port, t.probeFrame(to))
	}
	if p.silent == wasSilent {
		return
	}
	h.relay.SetGatewaySilent(t.port, t.version(), p.silent)
	if log := h.gatewayLog(t); p.silent {
		log.Warn().Stringer("for", p.quiet).Msg("gateway does not answer; still trying")
	} else {
		log.Info().Msg("gateway answers again")
	}
}
