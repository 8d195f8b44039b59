//go:build interop

package wiresocket_test

import (
	"crypto/rand"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// A namespace is a network namespace that one test has made. It is removed when that test ends.
type namespace struct {
	t    *testing.T
	name string
}

// newNamespace needs root and iproute2. Without them the test is skipped, or fails under CI.
func newNamespace(t *testing.T) *namespace {
	t.Helper()
	n := &namespace{t: t, name: "wiresocket-" + strings.ToLower(rand.Text()[:12])}
	out, err := exec.Command("ip", "netns", "add", n.name).CombinedOutput()
	if err != nil && os.Getenv("CI") != "true" {
		t.Skipf("cannot make a network namespace: %v: %s", err, out)
	}
	require.NoError(t, err, "%s", out)
	t.Cleanup(func() {
		out, err := exec.Command("ip", "netns", "delete", n.name).CombinedOutput()
		require.NoError(t, err, "%s", out)
	})
	n.run("ip", "link", "set", "lo", "up")
	return n
}

// run runs a command inside the namespace.
func (n *namespace) run(command ...string) {
	n.t.Helper()
	out, err := exec.Command("ip", append([]string{"netns", "exec", n.name}, command...)...).CombinedOutput()
	require.NoError(n.t, err, "%v: %s", command, out)
}

// do calls f on a thread that is inside the namespace. A socket that f opens on
// that goroutine stays in the namespace, whichever thread uses it later.
func (n *namespace) do(f func() error) {
	n.t.Helper()
	done := make(chan error)
	go func() {
		// The thread is never unlocked, so it ends with this goroutine and runs nothing else.
		runtime.LockOSThread()
		err := n.enter()
		if err == nil {
			err = f()
		}
		done <- err
	}()
	require.NoError(n.t, <-done)
}

func (n *namespace) enter() error {
	file, err := os.Open("/run/netns/" + n.name)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	return unix.Setns(int(file.Fd()), unix.CLONE_NEWNET)
}

// A vethEnd is one interface of a veth pair.
type vethEnd struct {
	*namespace
	device string
	v4, v6 netip.Addr
}

// joinNamespaces connects a and b by a veth pair with an MTU of 1,500. The ends are hosts 1 and 2
// of 10.0.subnet.0/24 and fd00:subnet::/64. Each pair in a namespace needs a subnet of its own.
func joinNamespaces(a, b *namespace, subnet int) (first, second vethEnd) {
	a.t.Helper()
	device := "veth" + strconv.Itoa(subnet)
	a.run("ip", "link", "add", device, "type", "veth", "peer", "name", device, "netns", b.name)
	return a.configure(device, subnet, 1), b.configure(device, subnet, 2)
}

func (n *namespace) configure(device string, subnet, host int) vethEnd {
	n.t.Helper()
	e := vethEnd{
		namespace: n, device: device,
		v4: netip.MustParseAddr(fmt.Sprintf("10.0.%d.%d", subnet, host)),
		v6: netip.MustParseAddr(fmt.Sprintf("fd00:%d::%d", subnet, host)),
	}
	n.run("ip", "address", "add", e.v4.String()+"/24", "dev", device)
	n.run("ip", "address", "add", e.v6.String()+"/64", "dev", device, "nodad")
	n.run("ip", "link", "set", device, "up")
	return e
}

// setMTU changes the MTU of this end alone. Below 1,280 the interface loses its IPv6 address.
func (e vethEnd) setMTU(mtu int) {
	e.t.Helper()
	e.run("ip", "link", "set", e.device, "mtu", strconv.Itoa(mtu))
}
