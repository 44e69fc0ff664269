package nat

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// The table is looked at once a second, which is too often to start nft for.

// ask sends a request to netfilter, and returns the attributes of each answer.
func ask(subsystem, message, flags int, attributes ...*nl.RtAttr) ([][]byte, error) {
	request := nl.NewNetlinkRequest(subsystem<<8|message, flags)
	request.AddData(&nl.Nfgenmsg{NfgenFamily: unix.NFPROTO_IPV4, Version: unix.NFNETLINK_V0})
	for _, a := range attributes {
		request.AddData(a)
	}
	answers, err := request.Execute(unix.NETLINK_NETFILTER, 0)
	for i := range answers {
		answers[i] = answers[i][nl.SizeofNfgenmsg:]
	}
	return answers, err
}

// find returns the value of an attribute, or nil.
func find(attributes []byte, attribute uint16) []byte {
	parsed, _ := nl.ParseRouteAttr(attributes) // the kernel's are well formed
	for _, a := range parsed {
		if a.Attr.Type&nl.NLA_TYPE_MASK == attribute {
			return a.Value
		}
	}
	return nil
}

// sum adds up a 32-bit attribute over all answers.
func sum(answers [][]byte, attribute uint16) (total uint64) {
	for _, answer := range answers {
		if value := find(answer, attribute); len(value) == 4 {
			total += uint64(binary.BigEndian.Uint32(value))
		}
	}
	return total
}

// counters returns the packets of a table's named counters. A missing table has none.
func counters(table string) map[string]uint64 {
	answers, _ := ask(unix.NFNL_SUBSYS_NFTABLES, unix.NFT_MSG_GETOBJ, unix.NLM_F_DUMP,
		nl.NewRtAttr(unix.NFTA_OBJ_TABLE, nl.ZeroTerminated(table)), nl.NewRtAttr(unix.NFTA_OBJ_TYPE, nl.BEUint32Attr(unix.NFT_OBJECT_COUNTER)))
	counts := map[string]uint64{}
	for _, answer := range answers {
		if packets := find(find(answer, unix.NFTA_OBJ_DATA), unix.NFTA_COUNTER_PACKETS); len(packets) == 8 {
			counts[unix.ByteSliceToString(find(answer, unix.NFTA_OBJ_NAME))] = binary.BigEndian.Uint64(packets)
		}
	}
	return counts
}

// generation returns a number that changes with each change of the ruleset.
func generation() (uint64, error) {
	answers, err := ask(unix.NFNL_SUBSYS_NFTABLES, unix.NFT_MSG_GETGEN, 0)
	return sum(answers, unix.NFTA_GEN_ID), err
}

// fingerprint returns a value that changes when a table is replaced or made dormant, or its
// rules change. It is empty if the table is missing or has no rules.
func fingerprint(table string) (string, error) {
	name := nl.ZeroTerminated(table)
	about, err := ask(unix.NFNL_SUBSYS_NFTABLES, unix.NFT_MSG_GETTABLE, 0, nl.NewRtAttr(unix.NFTA_TABLE_NAME, name))
	if errors.Is(err, unix.ENOENT) {
		return "", nil
	} else if err != nil {
		return "", err
	}
	rules, err := ask(unix.NFNL_SUBSYS_NFTABLES, unix.NFT_MSG_GETRULE, unix.NLM_F_DUMP, nl.NewRtAttr(unix.NFTA_RULE_TABLE, name))
	if err != nil || len(rules) == 0 {
		return "", err
	}
	return fmt.Sprintf("%x %x", about, sha256.Sum256(bytes.Join(rules, nil))), nil // the table's attributes include its handle
}

// conntrackClashes returns how many packets Linux has dropped in this network namespace
// because another connection had their addresses and ports.
func conntrackClashes() uint64 {
	const getStatsByCPU, insertFailed = 4, 9
	answers, _ := ask(unix.NFNL_SUBSYS_CTNETLINK, getStatsByCPU, unix.NLM_F_DUMP) // without conntrack there are none
	return sum(answers, insertFailed)
}
