package dpdk

/*
#cgo LDFLAGS: -lrte_bus_vdev
#include <stdlib.h>
#include <string.h>
#include <rte_bus_vdev.h>
#include <rte_dev.h>
#include <rte_ethdev.h>
#include "port.h"

static int find_port(const char *name) {
	struct rte_dev_iterator devices;
	uint16_t id;
	RTE_ETH_FOREACH_MATCHING_DEV(id, name, &devices) {
		rte_eth_iterator_cleanup(&devices);
		return id;
	}
	return -1;
}

// probe creates a device. In some releases of DPDK 24.11, rte_dev_probe refuses
// long arguments, which the bus of virtual devices still takes.
static int probe(const char *name, const char *name_and_args) {
	int result = rte_dev_probe(name_and_args);
	const char *comma = strchr(name_and_args, ',');
	return result == -E2BIG && comma != NULL ? rte_vdev_init(name, comma + 1) : result;
}

// link_speed returns Mbit/s, 0 if unknown, or -1 if the link is down.
static int link_speed(uint16_t id) {
	struct rte_eth_link link;
	if (rte_eth_link_get_nowait(id, &link) != 0 || link.link_status != RTE_ETH_LINK_UP)
		return -1;
	return link.link_speed == RTE_ETH_SPEED_NUM_UNKNOWN ? 0 : link.link_speed;
}
*/
import "C"

import (
	"fmt"
	"sync"
	"sync/atomic"
	"syscall"
	"unsafe"
)

// A Port is an Ethernet device.
type Port struct {
	id     C.uint16_t
	device Device
	info   C.struct_rte_eth_dev_info
	driver driver
	pool   *Pool

	settings    Settings
	layout      queueLayout
	shared      *C.struct_port
	mac         [6]byte // the address that the port answers to
	promiscuous bool
	halfStarted bool        // a restart has failed, and must be tried again
	stale       atomic.Bool // the device must be replaced

	// mu serialises the driver's control calls, which DPDK leaves to the application.
	// While the port is offline, only Recover may make any.
	mu       sync.Mutex
	offline  bool
	linkDown bool // the link was down at the last look

	counters counters // the device's drop counters, by name
	sockets  []int    // the AF_PACKET sockets behind the device
}

// Open finds a PCI device that Init was told of, or creates a virtual one.
func Open(d Device) (*Port, error) {
	takeErrors()
	otherSockets := packetSockets(nil)
	name, args := C.CString(d.name), C.CString(d.String())
	defer C.free(unsafe.Pointer(name))
	defer C.free(unsafe.Pointer(args))
	if C.find_port(name) < 0 && C.probe(name, args) != 0 {
		return nil, failure("cannot open %s; %s", d.name, d.remedy())
	}
	id := C.find_port(name)
	if id < 0 {
		return nil, failure("%s is no Ethernet device; %s", d.name, d.remedy())
	}
	p := &Port{id: C.uint16_t(id), device: d, counters: counters{}}
	if err := check(C.rte_eth_dev_info_get(p.id, &p.info), "describe itself"); err != nil {
		return p, err
	}
	p.driver = findDriver(p.Driver())
	if p.driver.sockets {
		p.sockets = packetSockets(otherSockets)
	}
	return p, p.subscribe()
}

func check(result C.int, action string) error {
	if result < 0 {
		return failure("the device failed to %s: %v", action, syscall.Errno(-result))
	}
	return nil
}

// Driver returns DPDK's name for the device's driver.
func (p *Port) Driver() string { return C.GoString(p.info.driver_name) }

// Node returns the NUMA node of the device, or -1 if it has none.
func (p *Port) Node() int {
	if !p.device.IsPCI() {
		return -1
	}
	return int(C.rte_eth_dev_socket_id(p.id))
}

// MaxMTU returns the largest MTU that the device takes.
func (p *Port) MaxMTU() int {
	if p.driver.noMTU {
		return C.UINT16_MAX
	}
	return min(int(p.info.max_mtu), int(p.info.max_rx_pktlen)-C.RTE_ETHER_HDR_LEN-C.RTE_ETHER_CRC_LEN)
}

// Settings configure a Port.
type Settings struct {
	Queues  int // one for each worker; software stands in for those that the device lacks
	MTU     int
	MAC     []byte // nil: the device's
	VLANs   []uint16
	Groups  [][6]byte // the multicast addresses that the host needs
	Pool    *Pool
	OnePool bool // every frame that the port sends comes from Pool, so the driver may free them the fast way

	// These say whether the worker uses the cache line before a received frame, and the frame's second line.
	UsesHeadroom, UsesSecondLine bool
}

// Start sets the port up and starts it.
func (p *Port) Start(s Settings) error {
	if s.Queues > C.RTE_MAX_LCORE {
		return fmt.Errorf("DPDK has room for %d workers at most; list fewer [dpdk] cpus", C.RTE_MAX_LCORE)
	}
	p.settings, p.pool = s, s.Pool
	p.layout = p.driver.layOut(capabilities{
		queues: int(min(p.info.max_rx_queues, p.info.max_tx_queues)), rssTypes: uint64(p.info.flow_type_rss_offloads), virtual: !p.device.IsPCI(),
	}, s.Queues)
	p.shared = C.port_new(p.id, C.uint16_t(s.Queues), C.uint16_t(p.layout.queues), C.uint16_t(p.layout.spreaders), C.int(p.Node()))
	if p.shared == nil {
		return failure("DPDK is out of memory")
	}
	p.shared.receive_call = C.uint16_t(p.driver.receiveCall())
	if s.UsesHeadroom {
		p.shared.prefetch_before = -C.RTE_CACHE_LINE_MIN_SIZE
	}
	if s.UsesSecondLine {
		p.shared.prefetch_after = C.RTE_CACHE_LINE_MIN_SIZE
	}
	p.shared.keep_hashed = p.layout.spreading == SpreadRSSAndSoftware
	if err := p.configure(); err != nil {
		return err
	}
	if err := p.start(); err != nil {
		return err
	}
	if p.mac = p.MAC(); s.MAC != nil {
		p.mac = [6]byte(s.MAC)
	}
	if err := p.listen(); err != nil {
		return err
	}
	if !p.isAnswered() {
		p.raiseReset() // the physical function may only be down for now
	}
	return nil
}

// Spreading returns how the started port's frames reach the workers, and over how many queues of the device.
func (p *Port) Spreading() (how Spreading, queues int) { return p.layout.spreading, p.layout.queues }

// MAC returns the device's own address.
func (p *Port) MAC() (mac [6]byte) {
	C.rte_eth_macaddr_get(p.id, (*C.struct_rte_ether_addr)(unsafe.Pointer(&mac)))
	return mac
}

// Link returns the state of the link, and its speed in Mbit/s if that is known.
// The link of a port that is being reset is down.
func (p *Port) Link() (up bool, mbps int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.isOffline() {
		return false, 0
	}
	speed := int(C.link_speed(p.id))
	p.noteLink(speed >= 0)
	return speed >= 0 && !p.Failed(), max(speed, 0)
}

// Close stops the device, and takes back its mbufs. No Queue may be in use.
func (p *Port) Close() {
	if p.driver.keepsMbufs && p.pool != nil {
		p.pool.leaky = true
	}
	p.closeDevice()
	if p.shared != nil {
		C.port_free(p.shared)
	}
}

func (p *Port) closeDevice() {
	p.unsubscribe()
	if p.promiscuous {
		C.rte_eth_promiscuous_disable(p.id)
	}
	C.rte_eth_dev_stop(p.id)
	C.rte_eth_dev_close(p.id)
	C.rte_dev_remove(p.info.device)
}
