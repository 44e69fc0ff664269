package ce

import "mapbr/internal/ce/tun"

// docs/mapce.md explains each verdict.
const (
	passed tun.Verdict = "" // by a check: no verdict yet

	sent         tun.Verdict = "sent_to_relay"
	sentToPeer   tun.Verdict = "sent_to_peer"
	received     tun.Verdict = "received"
	hairpinned   tun.Verdict = "hairpinned"
	errorRelayed tun.Verdict = "icmp_relayed"
	pingAnswered tun.Verdict = "ping_answered"
	fragmentKept tun.Verdict = "fragment"

	dropMalformed      tun.Verdict = "drop_malformed"
	dropBadAddress     tun.Verdict = "drop_bad_address"
	dropForeignSource  tun.Verdict = "drop_foreign_source"
	dropNotOurs        tun.Verdict = "drop_not_ours"
	dropSpoofed        tun.Verdict = "drop_spoofed"
	dropECN            tun.Verdict = "drop_ecn"
	dropUntranslatable tun.Verdict = "drop_untranslatable"
	dropError          tun.Verdict = "drop_error_not_relayed"
)
