package host

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"os/exec"
	"strings"
	"syscall"
	"time"
)

// The ends of the veth pair. Their addresses are from the range for benchmarks (RFC 2544).
const nearDevice, farDevice = "near", "far"

var nearAddr, farAddr = netip.MustParseAddr("198.18.0.1"), netip.MustParseAddr("198.18.0.2")

// Isolate makes cmd start in a new network namespace. The namespace has no name, so the
// kernel removes it and its interfaces when its last process ends, however that ends.
func Isolate(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
}

// MakeVeth joins this process's namespace to that of process pid with a veth pair, and returns
// this end's address. Both processes must have been started with [Isolate]. The other one then
// calls [JoinVeth]. Offloads stay at the kernel's defaults.
func MakeVeth(pid, mtu int) (netip.Addr, error) {
	// If both ends had the same index, the kernel would take up to a second to notice the carrier.
	create := fmt.Sprintf("link add %s index 100 mtu %d type veth peer name %s index 101 mtu %[2]d netns %[4]d\n", nearDevice, mtu, farDevice, pid)
	return nearAddr, configure(create + bringUp(nearDevice, nearAddr))
}

// JoinVeth brings up the other end of [MakeVeth]'s pair, and returns its address.
func JoinVeth() (netip.Addr, error) {
	if err := configure(bringUp(farDevice, farAddr)); err != nil {
		return netip.Addr{}, err
	}
	return farAddr, awaitRunning(farDevice)
}

func bringUp(device string, addr netip.Addr) string {
	return fmt.Sprintf("address add %s/30 dev %s\nlink set %[2]s up\n", addr, device)
}

// configure runs commands of iproute2, but only in a namespace that is new.
func configure(commands string) error {
	interfaces, err := net.Interfaces()
	if err != nil {
		return err
	}
	if err := checkUnused(interfaces); err != nil {
		return err
	}
	cmd := exec.Command("ip", "-batch", "-")
	cmd.Stdin = strings.NewReader(commands)
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("running ip, of iproute2: %w", withOutput(err, out))
	}
	return nil
}

func withOutput(err error, out []byte) error {
	if len(out) == 0 {
		return err
	}
	return fmt.Errorf("%w: %s", err, bytes.Join(bytes.Fields(out), []byte(" ")))
}

// checkUnused fails unless all interfaces are down, as even loopback is in a new namespace.
func checkUnused(interfaces []net.Interface) error {
	for _, i := range interfaces {
		if i.Flags&net.FlagUp != 0 {
			return fmt.Errorf("this network namespace is not the benchmark's own, since %s is up", i.Name)
		}
	}
	return nil
}

// awaitRunning waits until the kernel has noticed the device's carrier. Until then it drops packets.
func awaitRunning(device string) error {
	const tries, interval = 1000, 5 * time.Millisecond
	for range tries {
		i, err := net.InterfaceByName(device)
		if err != nil || i.Flags&net.FlagRunning != 0 {
			return err
		}
		time.Sleep(interval)
	}
	return fmt.Errorf("the veth device %q has no carrier", device)
}
