package host

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"mapbr/internal/reconcile"
)

// filterHandle distinguishes the relay's tc filter from an operator's.
const filterHandle = 7597

// blockIngress adds a tc filter that drops all that arrives on the interface, after the
// DPDK driver has taken its copy. Otherwise the host's services could be reached through
// the port, and Linux would answer each request twice. If the relay is killed, the filter
// stays, and the next relay takes it over.
func (u *underlay) blockIngress(link netlink.Link) (added bool, err error) {
	err = u.kernel.QdiscAdd(&netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{
		LinkIndex: link.Attrs().Index, Parent: netlink.HANDLE_CLSACT, Handle: netlink.MakeHandle(0xffff, 0),
	}})
	if err != nil && !errors.Is(err, unix.EEXIST) {
		return false, err
	}
	return reconcile.Created(addDropFilter(dropFilter(link)))
}

func (u *underlay) unblockIngress() error {
	if !u.owned || u.gone {
		return nil
	}
	err := u.kernel.FilterDel(&netlink.GenericFilter{FilterAttrs: dropFilter(u.link), FilterType: "bpf"})
	if err != nil && !isGone(err) {
		return fmt.Errorf("removing the filter from %s: %w", u.name, err)
	}
	return nil
}

func dropFilter(link netlink.Link) netlink.FilterAttrs {
	return netlink.FilterAttrs{
		LinkIndex: link.Attrs().Index, Parent: netlink.HANDLE_MIN_INGRESS,
		Handle: filterHandle, Priority: 1, Protocol: unix.ETH_P_ALL,
	}
}

// addDropFilter builds the request itself: the library knows only eBPF filters,
// and loading one would take CAP_BPF.
func addDropFilter(f netlink.FilterAttrs) error {
	program, err := binary.Append(nil, binary.NativeEndian, unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: uint32(netlink.TC_ACT_SHOT)})
	if err != nil {
		return err
	}
	options := nl.NewRtAttr(nl.TCA_OPTIONS, nil)
	options.AddRtAttr(nl.TCA_BPF_OPS_LEN, nl.Uint16Attr(1))
	options.AddRtAttr(nl.TCA_BPF_OPS, program)
	options.AddRtAttr(nl.TCA_BPF_FLAGS, nl.Uint32Attr(nl.TCA_BPF_FLAG_ACT_DIRECT))

	request := nl.NewNetlinkRequest(unix.RTM_NEWTFILTER, unix.NLM_F_CREATE|unix.NLM_F_EXCL|unix.NLM_F_ACK)
	request.AddData(&nl.TcMsg{
		Ifindex: int32(f.LinkIndex), Handle: f.Handle, Parent: f.Parent,
		Info: netlink.MakeHandle(f.Priority, nl.Swap16(f.Protocol)),
	})
	request.AddData(nl.NewRtAttr(nl.TCA_KIND, nl.ZeroTerminated("bpf")))
	request.AddData(options)
	_, err = request.Execute(unix.NETLINK_ROUTE, 0)
	return err
}
