package host

import (
	"errors"
	"fmt"
	"os"
	"sync/atomic"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// A device is a TUN or TAP interface that lasts as long as its file is open.
type device struct {
	kernel *netlink.Handle
	name   string // Linux replaces %d by a number
	kind   uint16 // unix.IFF_TAP or unix.IFF_TUN

	file atomic.Pointer[os.File] // nil while there is no interface
	link netlink.Link            // as ensure last saw it
}

// ensure creates the interface, unless it is there. One that has been renamed, or moved to
// another namespace, is replaced. A new one is down, and generates no IPv6 address.
func (d *device) ensure() (created bool, err error) {
	if d.file.Load() != nil {
		link, err := d.kernel.LinkByIndex(d.index())
		if err == nil && link.Attrs().Name == d.link.Attrs().Name {
			d.link = link
			return false, nil
		}
		if err != nil && !isGone(err) {
			return false, err
		}
	}
	if err := d.close(); err != nil {
		return false, err
	}
	return true, d.open()
}

func (d *device) open() error {
	file, err := create(d.name, d.kind)
	switch {
	case errors.Is(err, unix.EBUSY):
		return fmt.Errorf("interface %s exists already; another relay may have a port of the same name", d.name)
	case errors.Is(err, os.ErrPermission), errors.Is(err, os.ErrNotExist):
		return fmt.Errorf("making an interface on the host needs CAP_NET_ADMIN and /dev/net/tun: %w "+
			"(with gateway_mac in place of gateway, and no [anycast] table key, the relay makes none)", err)
	case err != nil:
		return fmt.Errorf("making interface %s: %w", d.name, err)
	}
	link, err := d.kernel.LinkByName(file.Name())
	if err == nil {
		const generateNone = 1 // IN6_ADDR_GEN_MODE_NONE
		err = d.kernel.LinkSetIP6AddrGenMode(link, generateNone)
	}
	if err != nil && !errors.Is(err, unix.EAFNOSUPPORT) { // a kernel without IPv6
		return errors.Join(fmt.Errorf("interface %s: %w", file.Name(), err), file.Close())
	}
	d.link = link
	d.file.Store(file)
	return nil
}

// create returns a file that has the name of the new interface.
func create(name string, kind uint16) (*os.File, error) {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return nil, err
	}
	request.SetUint16(kind | unix.IFF_NO_PI | unix.IFF_TUN_EXCL)
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), request.Name()), nil
}

func (d *device) index() int { return d.link.Attrs().Index }

func (d *device) close() error {
	if file := d.file.Swap(nil); file != nil {
		return file.Close()
	}
	return nil
}

// ioctl makes a request that takes a pointer to an int.
func (d *device) ioctl(request uint, value int) error {
	conn, err := d.file.Load().SyscallConn() // Fd would make the file block
	if err != nil {
		return err
	}
	var result error
	err = conn.Control(func(fd uintptr) { result = unix.IoctlSetPointerInt(int(fd), request, value) })
	return errors.Join(err, result)
}

func hasFlag(link netlink.Link, flag uint32) bool { return link.Attrs().RawFlags&flag != 0 }

// isGone reports whether an error says that the thing does not exist.
func isGone(err error) bool {
	return errors.Is(err, unix.ESRCH) || errors.Is(err, unix.EADDRNOTAVAIL) || errors.Is(err, unix.ENOENT) ||
		errors.Is(err, unix.ENODEV) || errors.As(err, new(netlink.LinkNotFoundError))
}
